# @package _global_
defaults:
  - coil

model:
  cohort: 17
