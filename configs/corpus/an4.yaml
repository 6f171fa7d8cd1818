_target_: sorilab.corpora.read_an4
root: null # downloaded if not given
