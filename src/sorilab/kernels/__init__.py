"""Compiled hot loops on plain arrays. Each has a slow twin in the tests."""
