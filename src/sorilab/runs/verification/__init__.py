"""Verifying with a finished run: when its threshold holds, and setting it anew."""
