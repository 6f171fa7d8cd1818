"""The subcommands of `sorilab`, one file each. They import what they need when run."""
