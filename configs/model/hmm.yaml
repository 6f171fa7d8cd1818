# @package _global_
defaults:
  - override /task: recognition

model:
  _target_: sorilab.models.GaussianHmm
  units: auto # word, monophone or triphone; auto is triphone with a lexicon, else word
  lexicon: null # a file, or korean_digits; by default the corpus's own
  states: null # per word; by default, one for about every four frames
  phone_states: 3
  silence_states: null # 3; 5 beside phones; 0 for trimmed isolated words
  tied_frames: 250 # the least data for a triphone state of its own
  mixtures: 8 # Gaussians per state, at most
  frames_per_gaussian: 40 # and at least this much data for each
  variance_floor: 0.1 # of the data's own variance
  variance_sharing: 0.6 # for single whole words, this share of a variance is all words' mean
  balance_words: true # and those with few speakers or clips are not outscored for that
  epochs: 16
  split_every: 3 # epochs between doublings of the Gaussians; 0 starts with all
  grammar: auto # loop, or a number of words; auto is 1 for isolated words, else loop
  unigram_weight: null # chosen on validation data
  insertion_penalty: null # likewise
  channel_frames: 100 # recognition takes off half a clip's mean at this much speech; null, none
  mllt: null # decorrelate the features for the Gaussians; by default, for phone units
  fmllr: false # speaker-adaptive training, and unsupervised adaptation to each test speaker
  discriminative_epochs: 0 # of boosted maximum mutual information, for recognition
  acoustic_scale: 0.06 # flattens scores in those epochs, so that near misses count
  boost: 0.4 # what a rival gains for each frame in a wrong state
  discriminative_smoothing: 100 # a Gaussian's old value counts as at least this many frames
  # For speaker tasks:
  channel: removed # in verification, by each clip's mean and variance; or kept
  text_independent: 0.5 # this share of a score is a GMM-UBM's, which knows words not enrolled
  relevance: 8
  adapt_variances: false
  adaptation_epochs: 1
  normalization: background # or best, cohort, t_norm
  cohort: 5
