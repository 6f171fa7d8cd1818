_target_: sorilab.frontends.Raw
beam: false # merge the channels by delay-and-sum
