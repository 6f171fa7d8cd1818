_target_: sorilab.tasks.Verification
target_prior: 0.01 # of min_dcf
