_target_: sorilab.tasks.Recognition
allow_unknown: false
