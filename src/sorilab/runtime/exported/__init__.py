"""An exported file, opened for use. It needs NumPy and onnxruntime, and nothing of training."""
