"""`auto --max-mb`: how large a candidate's exported file is, and the winner's own file."""

import logging
from pathlib import Path

from sorilab.runtime.terminal import terminal_level


def smallest_megabytes(run: Path) -> float:
    """With its nets in eight bits."""
    from sorilab.exporting.writing import exported

    with terminal_level(logging.ERROR):
        return len(exported(run, "size.onnx", int8=True, weighs=False).container.model) / 1e6


def export_within(run: Path, out: Path, most_megabytes: float) -> str:
    """In eight bits only if it would be too large otherwise. Returns what to tell the user."""
    from sorilab.exporting.writing import write_export

    for int8 in (False, True):
        cost = write_export(run, out, None, (), None, int8).cost
        if (size := out.stat().st_size / 1e6) <= most_megabytes:
            break
    excess = ", which is over the limit after all" * (size > most_megabytes)
    return f"Its file, {out.name}, has {size:.1f} MB{' with --int8' * int8}{excess}. {cost}".strip()
