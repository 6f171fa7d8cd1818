_target_: sorilab.corpora.read_fsdd
root: null # downloaded if not given
