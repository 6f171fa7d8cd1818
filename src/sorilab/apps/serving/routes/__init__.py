"""A router for each view of the page. That of `models` also serves programs."""
