# @package _global_
defaults:
  - override /frontend: raw
  - override /compensation: none

model:
  _target_: sorilab.models.Rwcnn
  stem: samples # a convolution of stride 3; or filters, a bank of learnt band-pass filters
  widths: [16, 16, 32, 32, 64, 64, 128] # of the stem, then of each residual block
  embedding: 128
  crop: 19683 # samples in a training example
  optimizer: adam # or sgd
  learning_rate: 0.003
  weight_decay: 0.05
  batch_size: 32
  epochs: 12
  error_goal: 0.01 # for pattern_omission
  speeds: [1.0] # to play training clips at; each makes new speakers
  margin: 0 # above 0, an additive-margin softmax on cosines
  whitening: 0 # from 0 to below 1: how far to even out each class's own variation
  hears_far: true # false trains on near recordings only
