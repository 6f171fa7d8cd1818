_target_: sorilab.data.IsolatedWords
