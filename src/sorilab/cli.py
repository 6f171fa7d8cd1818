"""The `sorilab` command: the runtime's commands, and those that need the whole package."""

import os
import signal
import sys
import threading
from collections.abc import Sequence
from typing import Any

from sorilab.runtime.cli import USE_COMMANDS, Commands, as_process, dispatch

_COMMANDS: Commands = {
    name: (f"sorilab.commands.{module}", summary)
    for name, module, summary in (
        ("train", "train", "train and test a model: sorilab train model=coil data=digits4"),
        ("evaluate", "evaluate", "test a stored run again: sorilab evaluate run=outputs/try"),
        ("create", "train", "write a run that needs no corpus or training"),
        ("compare", "compare", "one table from the runs below some paths"),
        ("trials", "exchange", "write a run's test audio, for another toolkit to answer"),
        ("import", "exchange", "make a run of another toolkit's answers"),
        ("check", "corpus", "what a corpus holds, and everything wrong with it"),
        ("audit", "corpus", "listen for wrong labels, copies and faulty clips"),
        ("auto", "auto", "find the best model for a corpus, and train it"),
        ("features", "audio", "write one recording's features to a file"),
        ("rate", "audio", "print each recording's vowels, and vowels per second"),
        ("calibrate", "run", "set a threshold on a few local speakers"),
        ("export", "run", "write a run as one ONNX file"),
        ("align", "align", "print when each word of a recording is said"),
        ("serve", "serve", "record, review, train and try in one local page"),
        ("cache", "cache", "show the cache's size, or clear it"),
    )
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0, or 1 for a rejection, or 2 for a failure that it explains."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    return dispatch(words, {**_COMMANDS, **USE_COMMANDS}, _opened)


def run(*first: str) -> None:
    """Be the whole process: run the command line, after any `first` words, and exit."""
    as_process(main, *first)


def _opened(path: str, trust_code: bool, only_answers: bool) -> Any:
    # Imported here, so that a command which opens no model does not wait for NumPy.
    from sorilab.commands.opening import opened

    return opened(path, trust_code, only_answers)


def run_for_server() -> None:
    """As `run`, but it ends if the server is killed, which holds the other end of its input."""
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def end_with_the_server() -> None:
        os.read(pipe, 1)
        if hasattr(os, "killpg"):
            os.killpg(os.getpid(), signal.SIGKILL)
        os._exit(1)

    threading.Thread(target=end_with_the_server, daemon=True).start()
    run()
