# @package _global_
# For the leaderboard; it needs the dev extra.
defaults:
  - override /task: recognition
  - override /compensation: none

# It has no silence model.
frontend:
  trim: true

model:
  _target_: sorilab.apps.studies.peers.HmmlearnWords
  states: 8
  mixtures: 5
  iterations: 10
