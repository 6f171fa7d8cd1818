# @package _global_
defaults:
  - override /data: nearfar4

data:
  validate: false
  folds: 3

# {out} is this corpus's folder below out. Each net's weights have had the same number of steps:
# an epoch of one distance is half of one of both, and a start as the teacher counts its steps.
study:
  report: sorilab.apps.studies.far_field.report
  sweeps:
    # The paper's five systems, with its embedding.
    - model=rwcnn model.hears_far=false model.epochs=16 out={out}/near_only
      model.embedding_from=last model.whitening=0 model.spreading=0 trainer.precision=bf16-mixed
    - model=rwcnn model.epochs=8
      model.embedding_from=last model.whitening=0 model.spreading=0 trainer.precision=bf16-mixed
    - model=rwcnn_student model.teacher={out}/near_only model.teacher_hears_far=false
      model.hears_near=false model.starts_as_teacher=false
      model.student_epochs=16 model.student_learning_rate=0.003
      model.embedding_from=last model.whitening=0 model.spreading=0 trainer.precision=bf16-mixed
    - model=rwcnn_student model.teacher_hears_far=false model.hears_near=false
      model.epochs=8 model.student_epochs=8
      model.embedding_from=last model.whitening=0 model.spreading=0 trainer.precision=bf16-mixed
    - model=rwcnn_student model.epochs=4 model.student_epochs=4
      model.embedding_from=last model.whitening=0 model.spreading=0 trainer.precision=bf16-mixed
    # Ours.
    - model=rwcnn,rwcnn_tuned model.epochs=8 trainer.precision=bf16-mixed
    - model=network task=verification model.epochs=8
    - model=network_student task=verification model.epochs=4 model.student_epochs=4
    # The classic form, as a baseline.
    - model=gmm_ubm frontend=mfcc model.channel=kept model.normalization=background
  if_installed:
    senko:
      # It fits its whitening to 1,200 clips, so more would only be embedded and left.
      - model=pretrained task=verification data.train_utterances=600
