_target_: sorilab.compensation.Stretch
classes: 20 # of speaking rate, each with its own factor
interpolation: linear # or sinc, copy
objective: posterior # or the paper's likelihood, or likelihood_per_frame
rate_method: nuclei # or the paper's lee, or pfau
smallest_factor: 1 # the paper's is 1.05
largest_factor: 1.95
factor_step: 0.05
most_seconds: 600 # of held-out speech to fit on
