_target_: sorilab.data.DataModule
