# @package _global_
defaults:
  - override /task: verification
  - override /frontend: mfcc_speaker
  - override /compensation: none

model:
  _target_: sorilab.models.GmmUbm
  mixtures: 128
  epochs: 24
  relevance: 16
  variance_floor: 0.01 # of the data's own variance
  range_db: 40 # frames further below a clip's peak are left out
  channel: both # kept; or removed, by each clip's mean and variance; both averages the two
  normalization: t_norm # or background, best, cohort
  cohort: 5
