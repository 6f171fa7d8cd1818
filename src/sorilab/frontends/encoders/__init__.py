"""Pretrained encoders, as front-ends whose frames are embeddings."""
