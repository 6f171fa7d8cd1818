# @package _global_
defaults:
  - network

model:
  _target_: sorilab.models.NetworkStudent
  teacher: null # any finished run; by default, one of this net is trained first
  unlabelled: null # more audio for the teacher to answer: a folder, or a manifest
  # Under another kind of model, it trains for model.epochs:
  teacher_share: 0.5 # of a labelled clip's target; the rest is its label
  temperature: 1 # above 1, softens the teacher's posteriors
  # Under a teacher of its own net and front-end:
  teacher_hears_far: true
  starts_as_teacher: true
  hears_near: true
  student_epochs: 8
  student_learning_rate: 0.002
  embedding_matching: 0 # weight of the cosine distance to the teacher's embedding
