_target_: sorilab.corpora.read_manifest
root: null # the CSV file
encoding: null # detected
