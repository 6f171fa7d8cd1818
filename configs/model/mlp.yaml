# @package _global_
defaults:
  - override /task: verification
  - override /frontend: continuant
  - override /compensation: none

model:
  _target_: sorilab.models.ContinuantMlp
  hidden: 2
  learning_rate: 1.0
  slope: 1.0 # of the bipolar sigmoid
  error_goal: 0.01
  epochs: 1000
  own_patterns: 400 # most frames per continuant of the enrolled speaker
  rival_patterns: 50 # and of each background speaker
  cohort: null # train against only this many (or this share of) nearest background speakers
  t_norm: false # measure scores against nets of the background speakers
  input_scale: range # all bands alike into -1..1; or band, each to unit variance
  continuants: 9 # clusters, where the corpus has no phone times
  continuant_phones: [[a], [e], [eo], [o], [u], [eu], [i], [l], [m, n, ng]]
  detector_hears_level: false
