"""What training leaves on disk, read as if it came from a stranger."""
