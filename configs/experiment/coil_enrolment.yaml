# @package _global_
data:
  validate: false

# Each line is one sweep. Settings given on the command line replace these.
study:
  report: sorilab.apps.studies.coil_enrolment.report
  sweeps:
    # The paper's ten patterns of each speaker; then more, with few enough of the speaker's own
    # that a cohort's patterns still set the length of an epoch.
    - model=mlp,cil,coil model.slope=1,2 model.learning_rate=0.1,0.5,1,3,10
      model.own_patterns=10 model.rival_patterns=10 data.validate=true split=val
    - model=mlp,cil,coil model.slope=1,2 model.learning_rate=0.1,0.5,1,3,10
      model.own_patterns=150 model.rival_patterns=50 data.validate=true split=val
    # This function reads the runs so far, and gives the sweeps to go on with.
    - from sorilab.apps.studies.coil_enrolment.tuned_sweeps
    - model=coil_tuned seed=0,1,2
