# @package _global_
defaults:
  - coil

model:
  cohort: 0.6 # the paper's 17 of 29
