# @package _global_
defaults:
  - override /task: verification
  - override /frontend: null
  - override /compensation: none

model:
  _target_: sorilab.models.ReadyVerifier
