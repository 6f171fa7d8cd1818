_target_: sorilab.frontends.Mfcc
order: 12
c0: false
bands: 26
low_hz: 0
high_hz: null # half the sample rate
power: true # false sums magnitudes
energy: true
delta: true
delta_delta: true
