# @package _global_
defaults:
  - mlp
  - override /callbacks: pattern_lr
