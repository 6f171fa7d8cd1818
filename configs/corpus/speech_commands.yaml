_target_: sorilab.corpora.read_speech_commands
root: null
words: all # or commands, digits, or a list
