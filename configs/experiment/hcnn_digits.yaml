# @package _global_
defaults:
  - override /data: digits1

data:
  validate: false

study:
  report: sorilab.apps.studies.hcnn_digits.report
  sweeps:
    # The paper's six speakers and three takes, in folds, so that every speaker is tested.
    - model=vq_hmm model.input_scale=range,band
      data.folds=4 data.train_speakers=6 data.train_takes=3
    - model=hcnn,hcnn_tuned
      data.folds=4 data.train_speakers=6 data.train_takes=3
    # Each distance at the printed rate, and at the best one on asc's validation speakers.
    - model=hcnn_literal model.learning_rate=0.009,0.0003
      data.folds=4 data.train_speakers=6 data.train_takes=3
    - model=hcnn_literal model.distance=euclidean model.learning_rate=0.18,0.02
      data.folds=4 data.train_speakers=6 data.train_takes=3
    - model=hcnn model.distance=euclidean
      data.folds=4 data.train_speakers=6 data.train_takes=3
    # The corpus's own split, with all its training speakers.
    - model=vq_hmm model.input_scale=range,band
    - model=hcnn,hcnn_tuned,hmm
    - model=hcnn_literal model.learning_rate=0.009,0.0003
    - model=hcnn_literal model.distance=euclidean model.learning_rate=0.18,0.02
    - model=hcnn model.distance=euclidean
    - model=hcnn_tuned model.discriminative_epochs=0 model.states=8 model.distance=weighted model.horizon=1,10
    - model=hcnn_tuned model.discriminative_epochs=0 model.states=8,null
  more_on:
    asc:
      - model=hcnn_literal model.learning_rate=0.0001,0.0003,0.001,0.003,0.009
        data.train_speakers=6 data.train_takes=3 data.validate=true split=val
      - model=hcnn_literal model.distance=euclidean model.learning_rate=0.006,0.02,0.06,0.18
        data.train_speakers=6 data.train_takes=3 data.validate=true split=val
  sweeps_on:
    # Six speakers are too few to spare any, so each is left out in turn.
    fsdd:
      - model=vq_hmm model.input_scale=range,band data.train_takes=3 data.folds=6
      - model=hcnn,hcnn_tuned data.train_takes=3 data.folds=6
      - model=hcnn_literal model.learning_rate=0.009,0.0003 data.train_takes=3 data.folds=6
      - model=hcnn_literal model.distance=euclidean model.learning_rate=0.18,0.02 data.train_takes=3 data.folds=6
      - model=hcnn model.distance=euclidean data.train_takes=3 data.folds=6
