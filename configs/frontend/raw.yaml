_target_: sorilab.frontends.Raw
