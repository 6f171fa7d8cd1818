"""Printing one line for each audio file."""

from collections.abc import Callable, Sequence

from sorilab.errors import UserError, refuse_if_any
from sorilab.terminal import printable


def answer_each(paths: Sequence[str], answer: Callable[[str], str]) -> int:
    """Print `path<TAB>answer` for every usable file, and only then complain of the others."""
    problems = []
    for path in paths:
        try:
            print(f"{printable(path)}\t{answer(path)}")
        except UserError as error:
            problems.append(str(error))
    refuse_if_any(problems, "Some files could not be used")
    return 0
