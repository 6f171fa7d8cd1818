_target_: sorilab.corpora.read_audiomnist
root: null # downloaded if not given
