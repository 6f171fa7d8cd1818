# @package _global_
defaults:
  - override /compensation: stretch

data:
  _target_: sorilab.data.FastSpeech
  strings: 10
  length: 10
  repetitions: 2
  normal_tempo: [0.9, 1.15] # for a corpus that can speak; recordings stay as they are
  fast_tempo: [1.6, 2.4]
  train_on: normal # or both, each recording at each speed; or either, each at one
