# @package _global_
# The paper's input length, optimiser and embedding, with RawNet's widths. It wants a GPU.
defaults:
  - override /model: rwcnn
  - override /data: nearfar4

model:
  widths: [128, 128, 128, 256, 256, 256, 256, 256]
  crop: 59049
  optimizer: sgd
  learning_rate: 0.001
  weight_decay: 0
  epochs: 50
  embedding_from: last
  whitening: 0
  spreading: 0
