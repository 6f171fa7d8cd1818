"""Applications built on the pipeline. Only the commands import them."""
