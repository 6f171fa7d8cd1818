# @package _global_
# A net of under 1 MB, for a model.teacher of any kind.
defaults:
  - network_student
  - override /frontend: fbank_fine
  - override /augment: standard

model:
  net:
    _target_: sorilab.models.TcResNet
    maps: [24, 32, 32] # channels of the first convolutions, across time and bands
    widths: [48, 48, 56, 56]
    strides: [2, 2, 1]
    kernel: 7
    dropout: 0.1
