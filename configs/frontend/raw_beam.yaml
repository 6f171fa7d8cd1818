defaults:
  - raw

beam: true
