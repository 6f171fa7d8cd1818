# @package _global_
defaults:
  - override /data: digits1

data:
  validate: false

study:
  report: sorilab.studies.hcnn_digits.report
  sweeps:
    - model=vq_hmm data.train_speakers=6 data.train_takes=3 data.seed=0,1 seed=0,1,2
    - model=hcnn model.distance=euclidean,weighted data.train_speakers=6 data.train_takes=3 data.seed=0,1 seed=0,1,2
    - model=vq_hmm,hcnn_tuned,hmm
    - model=hcnn model.distance=euclidean,weighted
    - model=hcnn_tuned model.discriminative_epochs=0 model.states=8 model.distance=weighted model.horizon=1,10
    - model=hcnn_tuned model.discriminative_epochs=0 model.states=8,null
  sweeps_on:
    # Six speakers are too few to spare any, so each is left out in turn.
    fsdd:
      - model=vq_hmm,hcnn_tuned data.train_takes=3,15 data.leave_out=range(6)
      - model=hcnn model.distance=euclidean,weighted data.train_takes=3,15 data.leave_out=range(6)
