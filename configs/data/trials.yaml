# @package _global_
defaults:
  - override /task: verification

data:
  _target_: sorilab.data.ListedTrials
  trials: null # the list, as VoxCeleb or Kaldi writes it
