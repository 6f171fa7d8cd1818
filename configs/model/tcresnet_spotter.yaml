# @package _global_
# The small spotter. Its streams vary already, so it takes masks and no copies.
defaults:
  - tcresnet
  - override /task: spotting
  - override /frontend: fbank
  - override /augment: [time_mask, frequency_mask]

frontend:
  bands: 32
  normalize: mean

model:
  epochs: 16
  label_smoothing: 0
  net:
    maps: [8] # channels of the first convolutions, across time and bands
    widths: [32, 48, 64, 64]
    strides: [2, 2, 2]
