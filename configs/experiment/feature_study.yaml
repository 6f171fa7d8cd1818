# @package _global_
defaults:
  - override /model: hmm
  - override /task: identification

# Speaker-dependent whole-word models: each speaker's means and variances are re-estimated on
# their own speech, with the shared model only as a start and as two frames of smoothing.
model:
  units: word
  states: 7
  mixtures: 1
  epochs: 6
  variance_floor: 0.05
  relevance: 2
  adapt_variances: true
  adaptation_epochs: 2
  text_independent: 0

frontend:
  window_ms: 20
  delta_delta: false

data:
  validate: false

study:
  report: sorilab.apps.studies.feature_study.report
  # Every sweep is run in each of these.
  settings:
    - data=digits4 data.repetitions=1
    - data=digits1 data.train_takes=1
  sweeps:
    - frontend=lpc,parcor,lar,arcsine,lpcc,mfcc frontend.delta=false frontend.energy=false,true
    - frontend=lpc,parcor,lar,arcsine,lsf,lpcc,mfcc,plp data.snr=[20,10] data.telephone=true
    - frontend=lpc,parcor,lpcc,mfcc frontend.delta_delta=true
    - frontend=lpc,parcor,lpcc,mfcc frontend.lifter=22
    - frontend=lpc,parcor,lpcc,mfcc frontend.normalize=mean data.snr=[20,10] data.telephone=true
    - frontend=lpcc,mfcc frontend.select=13,20
