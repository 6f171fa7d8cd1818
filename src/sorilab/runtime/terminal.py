"""Progress and warnings, on standard error so that standard output holds only results."""

import logging
import os
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

log = logging.getLogger("sorilab")


def printable(text: str) -> str:
    r"""Spell out control characters, so that a name cannot move the cursor or break a line.

    >>> printable("a\x1b[2J\tb")
    'a\\x1b[2J\\tb'
    """
    if text.isprintable():
        return text
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cs") else letter
        for letter in text
    )


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a bar while the block runs, on a terminal only. Yields a function that advances it."""
    # Workers of a parallel sweep share one terminal, where their bars would overwrite each other.
    if total < 2 or os.environ.get("SORILAB_PROGRESS") == "0" or not find_spec("rich"):
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    if not (console := Console(stderr=True)).is_terminal:
        yield lambda steps: None
        return
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bars:
        task = bars.add_task(description, total=total)
        yield lambda steps: bars.advance(task, steps)


def log_to_terminal(level: int) -> None:
    """Show the log from `level` up. A run's own log file gets all of it."""
    log.setLevel(logging.DEBUG)
    log.propagate = False
    _TERMINAL.setLevel(level)
    log.addHandler(_TERMINAL)


@contextmanager
def terminal_level(level: int) -> Iterator[None]:
    before = _TERMINAL.level
    _TERMINAL.setLevel(level)
    try:
        yield
    finally:
        _TERMINAL.setLevel(before)


@contextmanager
def warning_once() -> Iterator[None]:
    """For a command that reads its corpus several times. A run's own log still gets every one."""
    shown: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        if (message := record.getMessage()) in shown:
            return False
        shown.add(message)
        return True

    _TERMINAL.addFilter(is_new)
    try:
        yield
    finally:
        _TERMINAL.removeFilter(is_new)


def quieten_worker() -> None:
    """Workers share one terminal, so they show only warnings."""
    log_to_terminal(logging.WARNING)
    os.environ["SORILAB_PROGRESS"] = "0"


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        lines = self.format(record).split("\n")
        print(prefix + "\n".join(map(printable, lines)), file=sys.stderr)


_TERMINAL = _Terminal()
