# Arguments of lightning.Trainer; add any other as +trainer.name=value.
accelerator: cpu
devices: 1
precision: 32-true
max_epochs: null # each stage's own
