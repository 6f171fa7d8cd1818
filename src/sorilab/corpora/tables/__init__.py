"""A manifest's rows, from whatever kind of file holds them."""
