_target_: sorilab.corpora.read_labels
root: null # a folder of recordings with Audacity's labels or TextGrids beside them, or one such file
pattern: null # as "{speaker}_{session}"; by default the speakers are unknown
tier: null # of a TextGrid; by default "words", or its only one
encoding: null # detected
