"""From a model's scores for one clip to its words, in NumPy."""
