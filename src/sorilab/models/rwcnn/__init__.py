"""Residual networks on raw waveforms, and their far-field students (Jung et al., 2018)."""
