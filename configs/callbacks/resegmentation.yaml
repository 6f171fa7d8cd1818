resegmentation:
  _target_: sorilab.callbacks.Resegmentation
  every: 1 # epochs
