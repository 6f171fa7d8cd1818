_target_: sorilab.frontends.Fbank
bands: 26
low_hz: 0
high_hz: null # half the sample rate
power: true # false sums magnitudes
