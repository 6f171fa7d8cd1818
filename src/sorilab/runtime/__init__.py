"""All that uses a model: reading a recording, finding speech, deciding, and enrolling.

It knows a model only as a `Scorer`, and imports none of torch, Lightning, Numba and Hydra.
"""

__version__ = "0.3.0"
