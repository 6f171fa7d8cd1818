# @package _global_
defaults:
  - override /data: digits1

data:
  validate: false

study:
  report: sorilab.studies.hcnn_digits.report
  sweeps:
    # The paper's six speakers and three takes, in folds, so that every speaker is tested.
    - model=vq_hmm model.input_scale=range,band
      data.folds=4 data.train_speakers=6 data.train_takes=3
    - model=hcnn_literal,hcnn,hcnn_tuned
      data.folds=4 data.train_speakers=6 data.train_takes=3
    - model=hcnn_literal model.distance=euclidean model.learning_rate=0.18
      data.folds=4 data.train_speakers=6 data.train_takes=3
    - model=hcnn model.distance=euclidean
      data.folds=4 data.train_speakers=6 data.train_takes=3
    # The corpus's own split, with all its training speakers.
    - model=vq_hmm model.input_scale=range,band
    - model=hcnn_literal,hcnn,hcnn_tuned,hmm
    - model=hcnn_literal model.distance=euclidean model.learning_rate=0.18
    - model=hcnn model.distance=euclidean
    - model=hcnn_tuned model.discriminative_epochs=0 model.states=8 model.distance=weighted model.horizon=1,10
    - model=hcnn_tuned model.discriminative_epochs=0 model.states=8,null
  sweeps_on:
    # Six speakers are too few to spare any, so each is left out in turn.
    fsdd:
      - model=vq_hmm model.input_scale=range,band data.train_takes=3 data.folds=6
      - model=hcnn_literal,hcnn,hcnn_tuned data.train_takes=3 data.folds=6
      - model=hcnn_literal model.distance=euclidean model.learning_rate=0.18 data.train_takes=3 data.folds=6
      - model=hcnn model.distance=euclidean data.train_takes=3 data.folds=6
