_target_: sorilab.compensation.Compensation
