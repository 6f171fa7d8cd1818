# Whatever is not given here comes from the run.
defaults:
  - _self_
  - corpus: null
  - task: null
  - compensation: null
  - data: null
  - launch
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

run: ???
split: null
out: null
