# @package _global_
defaults:
  - override /task: recognition
  - override /frontend: hcnn30
  - override /callbacks: resegmentation

model:
  _target_: sorilab.models.Hcnn
  hidden: 40
  slope: 0.3 # of the bipolar sigmoid
  distance: weighted # or euclidean; or per_state, by each state's own error variances
  scale_inputs: true # each to unit variance
  scale_targets: true # so that one rate suits them all; false keeps them, and eq. 9's raw weights
  learning_rate: 1.0
  rate_decay: true # linearly, over the epochs
  error_goal: 0.1 # for pattern_omission, as a share of the features' variance
  epochs: 60
  horizon: 1 # how many frames ahead to predict
  discriminative_epochs: 0
  discriminative_rate: 0.004 # at 20,000 frames a net; it falls as they grow
  score_scale: 0.01 # flattens scores in those epochs, so that near misses count
  keep: 0.5 # the share of plain error minimisation kept in them
  states: 8 # per word; null gives one for about every four frames
  silence_states: null # 3, or 0 for trimmed isolated words
  grammar: auto # loop, or a number of words; auto is 1 for isolated words, else loop
  unigram_weight: null # chosen on validation data
  insertion_penalty: null # likewise
  # For speaker tasks:
  normalization: background # or best, cohort, t_norm
  cohort: 5
  adaptation_epochs: 3
