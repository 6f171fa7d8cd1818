"""Choosing a model for a corpus within a given time, by ordinary runs."""
