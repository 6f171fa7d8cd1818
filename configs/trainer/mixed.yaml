defaults:
  - gpu

precision: bf16-mixed
