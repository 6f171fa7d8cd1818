# For a net that convolves across the bands.
defaults:
  - fbank

bands: 40
