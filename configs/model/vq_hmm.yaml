# @package _global_
defaults:
  - override /task: recognition
  - override /frontend: hcnn30

model:
  _target_: sorilab.models.DiscreteHmm
  codebook: 64
  input_scale: band # each feature to unit variance; or range, which keeps their proportions
  smoothing: 0.3 # added to each count
  epochs: 10
  states: 8 # per word; null gives one for about every four frames
  silence_states: null # 3, or 0 for trimmed isolated words
  grammar: auto # loop, or a number of words; auto is 1 for isolated words, else loop
  unigram_weight: null # chosen on validation data
  insertion_penalty: null # likewise
  # For speaker tasks:
  normalization: background # or best, cohort, t_norm
  cohort: 5
  relevance: 16
