# @package _global_
defaults:
  - override /task: recognition
  - override /frontend: null
  - override /compensation: none

model:
  _target_: sorilab.models.Pretrained
  encoder: auto # whisper for words and campplus for speakers; or wav2vec2, speech_embedding, a .onnx file
  checkpoint: null # of whisper or wav2vec2: a name on Hugging Face, or a folder
  layers: null # of those, as [4,5,6]; by default, three that suit the task, or all for labels
  int8: false # compute whisper in eight bits, which is quicker on a CPU
  encoder_input: null # of a .onnx file: samples, fbank (3D-Speaker) or fbank_hamming (WeSpeaker)
  fine_tune: false # train campplus itself, or the top layers of whisper or wav2vec2
  fine_tune_layers: 2
  fine_tune_epochs: 3
  fine_tune_rate: 3e-5
  # For words:
  net:
    _target_: sorilab.models.Projection
    width: 128
    kernel: 1 # steps of the encoder
    dropout: 0.2
  pooling:
    _target_: sorilab.models.StatisticsPooling # or your own
  loss:
    _target_: sorilab.models.CrossEntropy # likewise
  other_words: true # also learn single words from noisy streams, beside made-up words to reject
  context: 2 # residual convolutions after that net, over whisper or wav2vec2
  learning_rate: 0.003
  weight_decay: 0.05
  batch_size: 64
  batch_seconds: 24 # of audio in a batch at most, over whisper or wav2vec2
  epochs: 30
  label_smoothing: 0.1
  # For labels, unless there is fine-tuning, or a pooling or loss of your own:
  ridge: 0.03 # the regression's penalty, for each feature
  # For speaker tasks:
  margin: 0.2 # in fine-tuning
  whitening: 0.2 # from 0 to below 1: how far to even out each speaker's own variation
  spreading: 0 # likewise, the variation between all voices
  asnorm_share: 0.2 # above 0, measure each cosine against this share of the training clips
