_target_: sorilab.tasks.Spotting
false_alarms: 0.5 # an hour, at most, that the run's own threshold allows in validation
mined: 0.15 # the share of the spare windows of other speech, the hardest, that is learnt too
screen: null # whether a small net must pass a window first; by default, before encoders and fusions
screen_share: 0.1 # of other speech, which it passes
