_target_: sorilab.corpora.read_kaldi
root: null
encoding: null # detected
