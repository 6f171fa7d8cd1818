pattern_omission:
  _target_: sorilab.callbacks.PatternOmission
  threshold: null # the model's error goal
