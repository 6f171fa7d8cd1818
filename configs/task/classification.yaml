_target_: sorilab.tasks.Classification
label: label # the manifest's column; by default also a pattern's {label}
