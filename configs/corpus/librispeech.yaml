_target_: sorilab.corpora.read_librispeech
root: null # a subset such as dev-other, or the folder of several
