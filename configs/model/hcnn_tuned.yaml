# @package _global_
defaults:
  - hcnn
  - override /frontend: mfcc

model:
  distance: per_state
  epochs: 12
  horizon: 10
  target_scale: band
  states: null
