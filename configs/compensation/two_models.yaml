_target_: sorilab.compensation.TwoModels
rate_method: nuclei # or the paper's lee, or pfau
