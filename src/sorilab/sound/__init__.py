"""Audio as arrays: reading it, and changing its rate, tempo, noise and room."""
