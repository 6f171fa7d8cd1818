# Cepstra that keep the spectrum's fine detail, which tells voices apart.
defaults:
  - mfcc

window_ms: 32
order: 38
bands: 56
high_hz: 6000
delta: false
delta_delta: false
