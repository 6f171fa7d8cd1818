"""Fetching corpora and pretrained weights from their authors, and checking what came."""
