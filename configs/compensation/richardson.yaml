_target_: sorilab.compensation.Richardson
interpolation: linear # or sinc, copy
largest_factor: 1.95
