_target_: sorilab.frontends.Lpc
window_ms: 20
order: 12
energy: true
delta: true
