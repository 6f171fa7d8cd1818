# @package _global_
defaults:
  - network

model:
  _target_: sorilab.models.NetworkStudent
  teacher: null # a finished run of the same net; by default, one is trained first
  teacher_hears_far: true
  starts_as_teacher: true
  hears_near: true
  student_epochs: 8
  student_learning_rate: 0.002
  embedding_matching: 0 # weight of the cosine distance to the teacher's embedding
