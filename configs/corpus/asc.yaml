_target_: sorilab.corpora.read_asc
root: null
words: digits # or all
