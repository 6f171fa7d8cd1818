_target_: sorilab.frontends.Htk
config: null # the path of an HCopy config
