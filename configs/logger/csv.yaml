csv:
  _target_: lightning.pytorch.loggers.CSVLogger
  name: ""
  version: ""
  flush_logs_every_n_steps: 1000
