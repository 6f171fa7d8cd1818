"""Turning a config into a trained, measured and stored run, and opening it again."""
