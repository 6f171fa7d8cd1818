# @package _global_
# What model=mlp callbacks=resegmentation task=recognition runs.
defaults:
  - override /task: recognition
  - override /callbacks: resegmentation

model:
  _target_: sorilab.models.HybridMlp
  hidden: 127
  context: 2 # frames to each side that the net also hears, four apart
  learning_rate: 0.01
  error_goal: 0.01 # for pattern_omission
  epochs: 8
  gaussian_rounds: 8 # of aligning by one Gaussian a state, first; 0 starts from even shares
  states: null # per word; by default, one for about every four frames
  silence_states: null # 3, or 0 for trimmed isolated words
  grammar: auto # loop, or a number of words; auto is 1 for isolated words, else loop
  unigram_weight: null # chosen on validation data
  insertion_penalty: null # likewise
