# @package _global_
# For the leaderboard; it needs the dev extra.
defaults:
  - override /compensation: none

frontend:
  order: 19
  delta_delta: false

model:
  _target_: sorilab.apps.studies.peers.SklearnUbm
  mixtures: 64
  relevance: 16
