_target_: sorilab.data.Streams
speech: null # a folder or manifest of other speech; or synthetic, the default for a synthetic corpus
snr: 10 # of the test's noise, which data.noise names; or a list; or null
withheld: [] # phrases that are not trained, and are played to see if they raise an alarm
hop_seconds: 0.5 # between two windows, at most 1
window_seconds: null # by default, room for a phrase and a hop
draws: null # training windows for each clip; by default 3, and more for few clips
