_target_: sorilab.frontends.Lpcc
window_ms: 20
order: 12
cepstra: null # as many as the order
energy: true
delta: true
