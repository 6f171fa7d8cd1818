# @package _global_
# For the leaderboard; it needs the dev extra.
defaults:
  - override /task: recognition
  - override /frontend: whisper
  - override /compensation: none

model:
  _target_: sorilab.apps.studies.peers.LogisticRegression
