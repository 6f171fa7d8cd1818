defaults:
  - _self_
  - corpus: synthetic
  - task: verification
  - frontend: mfcc
  - augment: none
  - callbacks: none
  - compensation: none
  - trainer: default
  - logger: csv
  - data: digits4
  - model: coil
  - optional for_task: ${task}_${model} # where a model needs other settings for a task
  - experiment: null
  - launch
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

seed: 0
split: test # val measures on validation data, and never scores the test split
out: null # a fresh folder under outputs/
report: null # where a study writes its tables and figures; by default, out

audio:
  channel: mean # or a number from 0, or delay_and_sum
  raw_rate: null # the rate of headerless .pcm and .raw files
  skip_bad: false

text:
  normalize: true # case, punctuation and Unicode form do not make different words
  phrases: null # true makes each text one class, and false connected words; by default, by the corpus
  none: [silence, unknown, noise, _background_noise_] # texts and folders that are none of the words

# Settings that every data module has.
data:
  seed: 0 # of the split and the strings; apart from the seed above, so that runs can be paired
  validate: true
  test_share: 0.3 # of each enrolled speaker's takes, where the corpus has no enrol split
  sessions: true # keep each of a speaker's sessions on one side of a split
  train_speakers: null
  train_takes: null
  class_clips: null # learn each word or label, or enrol each speaker, from only this many clips
  subset_seed: null # of the draw of those speakers and clips; by default, the seed above
  leave_out: null # the number of one speaker to test on, from 0
  folds: null # cross-validate, in this many folds
  fold: null # run only this one, from 0
  snr: null # dB, or a list; each adds a test condition
  noise: null # a recording, or a folder of them; by default, pink noise
  telephone: false

# Settings of any augmentation.
augment:
  copies: 4 # of each training clip
  enrol_copies: 0 # of each clip that a speaker is enrolled from

# Settings of every spectral front-end. Others take only the rate, window, hop, trim and select.
frontend:
  sample_rate: null # the corpus's own, up to 16000
  window_ms: 25
  hop_ms: 10
  preemphasis: 0.97
  trim: false
  lifter: 0
  energy: false
  energy_reference: peak # or absolute
  delta: false
  delta_delta: false
  normalize: none # or mean, mean_variance; per utterance
  select: null # keep this many columns, by F-ratio
