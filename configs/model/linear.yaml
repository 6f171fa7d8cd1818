# @package _global_
defaults:
  - override /task: recognition
  - override /compensation: none

model:
  _target_: sorilab.models.Linear
  whitening: 0.6 # from 0 to below 1: how far to even out each class's own variation
  asnorm_share: 0.2 # in verification, measure each cosine against this share of the training clips
