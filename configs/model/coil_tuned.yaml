# @package _global_
defaults:
  - coil
  - override /frontend: mfcc_fine

model:
  hidden: 8
  learning_rate: 0.5
  epochs: 15
  own_patterns: 1000
  rival_patterns: 200
  t_norm: true
  input_scale: band
  continuants: 16
  detector_hears_level: true
