_target_: sorilab.frontends.Plp
order: 12
lpc_order: null # the same as order
c0: false
compression: 0.33
bands: 26
low_hz: 0
high_hz: null # half the sample rate
power: true # false sums magnitudes
energy: true
delta: true
delta_delta: true
