# @package _global_
defaults:
  - override /task: recognition
  - override /frontend: mfcc
  - override /compensation: none

model:
  _target_: sorilab.models.Network
  net:
    _target_: sorilab.models.TcResNet # or your own; give it settings as +model.net.width=64
  pooling:
    _target_: sorilab.models.StatisticsPooling # or your own
  loss:
    _target_: sorilab.models.CrossEntropy # likewise
  head: auto # margin for speakers, ctc if a text has several words, and else classifier
  optimizer: adam # or sgd
  learning_rate: 0.003
  weight_decay: 0.05
  batch_size: 32
  batch_by_length: auto # true: clips of like length share a batch; auto: from 1,500 clips on
  epochs: null # enough to hear 24 hours of audio, but from 10 to 100
  error_goal: 0.01 # for pattern_omission
  embedding: 128 # the layer after the pooling
  label_smoothing: 0.1
  torch_frontend: false # true computes fbank, mfcc or raw within the net, on its device
  hears_far: true # false trains on near recordings only
  # For speaker tasks:
  crop_seconds: 2 # of a training example, at most
  margin: 0.2 # taken off the cosine of the right speaker
  whitening: 0.5 # from 0 to below 1: how far to even out each speaker's own variation
  spreading: 0.2 # likewise, the variation between all voices
  asnorm_share: 0.08 # above 0, measure each cosine against this share of the training clips
