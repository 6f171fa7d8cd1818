"""Compiled hot loops on plain arrays. Each has a slow reference in the tests."""
