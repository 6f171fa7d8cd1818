# @package _global_
audio:
  channel: 0 # what a model of one channel hears; or delay_and_sum

data:
  _target_: sorilab.data.NearFar
  test_share: 0.5
  length: 6 # words in the phrase
  train_utterances: 1200 # in all, each heard near and far
  enrol_repetitions: 10
  test_repetitions: 20
  rooms: 64 # layouts for training; enrolment, validation and test each have a quarter as many
  far_snr_db: [10, 25]
