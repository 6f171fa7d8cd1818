_target_: sorilab.tasks.Identification
