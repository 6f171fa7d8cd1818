# @package _global_
defaults:
  - hmm
  - override /frontend: whisper

# Whisper's frames know their context, so whole words beat phones, and few Gaussians suffice.
model:
  units: word
  mixtures: 2
  epochs: 8
  discriminative_epochs: 3
