"""From a config to objects: the shipped choices, checked settings, and users' own code."""
