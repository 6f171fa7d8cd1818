_target_: sorilab.corpora.read_asc
root: null # downloaded if not given
words: digits # or all
