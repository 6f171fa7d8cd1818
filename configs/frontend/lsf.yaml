_target_: sorilab.frontends.Lsf
window_ms: 20
order: 12
energy: true
delta: true
