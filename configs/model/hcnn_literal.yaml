# @package _global_
# As printed. For the Euclidean distance, set model.distance=euclidean model.learning_rate=0.18.
defaults:
  - hcnn

model:
  scale_inputs: false
  scale_targets: false
  rate_decay: false
  learning_rate: 0.009
