# @package _global_
# The first three layers of whisper-tiny, with the third tuned. With --int8 it exports to under 10 MB.
defaults:
  - pretrained

model:
  encoder: whisper
  checkpoint: openai/whisper-tiny
  layers: [3]
  fine_tune: true
  fine_tune_layers: 1
  fine_tune_epochs: 4
  fine_tune_rate: 3e-4
