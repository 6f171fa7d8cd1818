_target_: sorilab.compensation.TwoModels
rate_method: lee # or pfau
