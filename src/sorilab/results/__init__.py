"""Metrics, intervals, run folders, tables and figures. Nothing here imports torch."""
