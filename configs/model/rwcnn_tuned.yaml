# @package _global_
defaults:
  - rwcnn
  - override /frontend: raw_beam

model:
  stem: filters
  widths: [64, 96, 96]
  speeds: [1.0, 0.8, 0.9, 1.1, 1.2]
  margin: 0.2
  whitening: 0.9
  epochs: 20
