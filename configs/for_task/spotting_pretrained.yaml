# @package _global_
# An epoch holds several windows of each clip, and as many of other sound.
model:
  epochs: 8
  batch_seconds: 48
