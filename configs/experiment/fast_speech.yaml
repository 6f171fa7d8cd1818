# @package _global_
defaults:
  - override /model: hmm
  - override /data: fast_speech

data:
  normal_tempo: [0.88, 1.12]

# Each recogniser is trained once. `evaluate` then fits every compensation to it, on the
# training and validation data. {out} is this corpus's folder below out.
study:
  report: sorilab.apps.studies.fast_speech.report
  sweeps:
    # As in the paper: trained on both speeds, with fast speech 1.39 times as fast as normal.
    - compensation=none data.train_on=either data.fast_tempo=[1.24,1.54] out={out}/paper
    - evaluate run={out}/paper compensation=stretch compensation.interpolation=linear,sinc,copy
      compensation.objective=likelihood compensation.rate_method=lee compensation.smallest_factor=1.05
    - evaluate run={out}/paper compensation=richardson
    - evaluate run={out}/paper compensation=two_models compensation.rate_method=lee
    - evaluate run={out}/paper compensation=stretch compensation.objective=posterior,likelihood_per_frame
    # The same recogniser on a continuous range of tempos, where the number of classes can matter.
    - evaluate run={out}/paper compensation=none data.fast_tempo=[1.0,2.4]
    - evaluate run={out}/paper compensation=stretch data.fast_tempo=[1.0,2.4] out={out}/range
      compensation.objective=likelihood compensation.rate_method=lee compensation.smallest_factor=1.05
    - evaluate run={out}/range compensation.classes=1,2,5
    # Ours: a recogniser that has heard only normal speech.
    - compensation=none data.train_on=normal data.fast_tempo=[1.0,2.4] out={out}/normal
    - evaluate run={out}/normal compensation=stretch out={out}/stretch
    - evaluate run={out}/stretch compensation.classes=1,2,5
    - evaluate run={out}/normal compensation=stretch
      compensation.objective=likelihood compensation.rate_method=lee compensation.smallest_factor=1.05
    - evaluate run={out}/normal compensation=richardson
  more_on:
    asc:
      - compensation=none data.train_on=both data.fast_tempo=[1.24,1.54] out={out}/copies
      - evaluate run={out}/copies compensation=two_models compensation.rate_method=lee
      # Ten digits would leave a verifier no errors to remove.
      - task=verification model=gmm_ubm,hmm,coil_tuned compensation=none,stretch data.length=2
