# @package _global_
data:
  validate: false

# Each line is one sweep. Settings given on the command line replace these.
study:
  report: sorilab.studies.coil_enrolment.report
  sweeps:
    - model=mlp model.learning_rate=0.1,0.25,0.5,1,2 seed=0,1,2
    - model=cil,coil,coil_cohort,coil_tuned seed=0,1,2
    - model=mlp,coil model.cohort=3,6,9,12 seed=0,1,2
