"""Importing torchaudio, with the cause and the cure if its build does not suit torch's."""

import torch

from sorilab.runtime.errors import UserError

try:
    import torchaudio as torchaudio
except (OSError, ImportError, RuntimeError) as error:
    raise UserError(
        f"torchaudio cannot be loaded beside torch {torch.__version__} ({error}). Usually one is "
        "a CPU-only build and the other is not. Reinstall both with one pip command, from one "
        "source; docs/install.md shows how."
    ) from error
