# Several processes on one machine. For GPUs, add trainer.accelerator=gpu.
defaults:
  - default

strategy: ddp_spawn
devices: 2
