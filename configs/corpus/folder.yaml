_target_: sorilab.corpora.read_folder
root: null
pattern: null # as "{speaker}/{text}_{take}.wav"; by default, inferred from the names
