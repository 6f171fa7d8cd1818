# sorilab makes the run folders and their logs itself.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${out}
    subdir: .
  help:
    app_name: sorilab
    template: |
      Choose with group=option, change a setting with key=value, and sweep with -m key=a,b.

      $APP_CONFIG_GROUPS
      The config that this command gives:

      $CONFIG
