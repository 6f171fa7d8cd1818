"""The `sorilab` command. Results go to standard output, everything else to standard error."""

import gc
import io
import logging
import os
import signal
import sys
import traceback
from collections.abc import Sequence

from sorilab.commands.parser import HYDRA_COMMANDS, make_parser
from sorilab.failures import explanation
from sorilab.opening import resolved
from sorilab.terminal import log_to_terminal, printable


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0, or 1 for a rejection, or 2 for a failure that it explains."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    log_to_terminal(logging.INFO)
    try:
        if arguments and (name := arguments[0]) in HYDRA_COMMANDS:
            return resolved(f"sorilab.commands.{name}:{name}", f"`{name}`")(arguments[1:])
        options = make_parser().parse_args(arguments)
        return resolved(f"sorilab.commands.{options.handler}", f"`{arguments[0]}`")(options)
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        if (cause := explanation(error)) is None:
            raise
        print("error:", "\n".join(map(printable, cause.split("\n"))), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130


def run(*first: str) -> None:
    """Be the whole process: run `main` on the command line, after any `first` words, and exit."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Tables sent to a file are UTF-8 whatever the locale, and no name can stop the output.
        encoding = sys.stdout.encoding if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    # Importing torch and Lightning makes a million objects that live on; looking through them
    # again and again for garbage would take a fifth of a short run.
    gc.set_threshold(200_000, 20, 100)
    try:
        code = main([*first, *sys.argv[1:]])
    except Exception:
        # Python's own code would be 1, which means "rejected".
        traceback.print_exc()
        code = 3
    # Nor need they be collected at the exit, unless a library built with nanobind, such as newer
    # Triton, would then print a page about leaks.
    if not any(each.__module__ == "nanobind" for each in type.__subclasses__(type)):
        gc.freeze()
    sys.exit(code)
