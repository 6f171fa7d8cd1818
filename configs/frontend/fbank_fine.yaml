# For a net that convolves across the bands.
defaults:
  - fbank

bands: 40
normalize: mean # or a small net would have to learn every microphone
