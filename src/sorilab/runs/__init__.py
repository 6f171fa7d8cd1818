"""Training and evaluating: from a config to a measured and stored run."""
