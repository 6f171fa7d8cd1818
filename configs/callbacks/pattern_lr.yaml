pattern_lr:
  _target_: sorilab.callbacks.PatternLearningRate
  limit: null # the model's learning rate
