_target_: sorilab.corpora.read_synthetic
speakers: 78
takes: 6 # of each isolated digit
tempo: 1.0 # the speaking rate, as a multiple of each voice's own
seed: 0
