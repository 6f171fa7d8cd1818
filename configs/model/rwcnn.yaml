# @package _global_
defaults:
  - override /task: verification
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
  # For the paper's embedding, set embedding_from=last, and whitening and spreading to 0.
  embedding_from: blocks # every block's pooled output; or last, the last hidden layer
  whitening: 0.9 # from 0 to below 1: how far to even out each class's own variation
  spreading: 0.2 # likewise, the variation between all voices
  asnorm_share: 0 # above 0, measure each cosine against this share of the training clips
  hears_far: true # false trains on near recordings only
