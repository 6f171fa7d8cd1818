# @package _global_
defaults:
  - hcnn
  - override /frontend: plp

model:
  distance: per_state
  epochs: 12
  horizon: 10
  learning_rate: 0.1
  states: null
  discriminative_epochs: 3
