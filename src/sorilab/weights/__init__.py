"""Pretrained weights: from their authors or the user's folder, and known by their digests."""
