_target_: sorilab.corpora.read_folder
root: null
pattern: "{speaker}/{text}_{take}.wav"
