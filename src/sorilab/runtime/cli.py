"""The command line. Results go to standard output, and everything else to standard error."""

import argparse
import contextlib
import gc
import io
import keyword
import logging
import os
import pkgutil
import signal
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sorilab.runtime import __version__
from sorilab.runtime.errors import needs_the_whole
from sorilab.runtime.failures import explanation
from sorilab.runtime.terminal import log_to_terminal, printable

Flag = Callable[[Any], object]
"""Adds arguments to a parser."""
Handler = Callable[[argparse.Namespace], int]
Commands = Mapping[str, tuple[str, str]]
"""By name: the module that defines it under that name, and a summary. Only one is imported."""
Opener = Callable[[str, bool, bool], contextlib.AbstractContextManager[Any]]
"""Opens the model at a path, given `--trust-code` and whether the command only asks for answers."""

USE_COMMANDS: Commands = {
    name: (f"{__package__}.commands", summary)
    for name, summary in {
        "recognize": "print the words, or the label, of each recording",
        "enroll": "add a speaker, or a word, to a run",
        "listen": "find words or speakers in a stream",
        "verify": "accept a claimed speaker (exit 0), or not (exit 1)",
        "identify": "print the likeliest enrolled speaker",
        "embed": "write each recording's embedding to a file",
        "speakers": "list a run's speakers, or remove some",
        "words": "list a run's words or labels; add or remove words",
    }.items()
}


@dataclass(frozen=True)
class Command:
    handler: Handler
    flags: Sequence[Flag]

    def parse(self, name: str, arguments: Sequence[str], summary: str = "") -> argparse.Namespace:
        parser = argparse.ArgumentParser(f"sorilab {name}", description=summary)
        for add in self.flags:
            add(parser)
        return parser.parse_args(arguments)


def command(*flags: Flag) -> Callable[[Handler], Command]:
    """Declare a handler's flags. A function without this takes the raw arguments, for Hydra."""
    return lambda handler: Command(handler, flags)


def flag(name: str, metavar: str | None = None, help: str | None = None, **options: Any) -> Flag:
    """As `add_argument`. One with neither a `metavar` nor `choices` is a switch."""
    kind = {"metavar": metavar} if metavar or "choices" in options else {"action": "store_true"}
    return lambda parser: parser.add_argument(name, help=help, **kind, **options)


def one_of(*flags: Flag) -> Flag:
    def add_group(parser: Any) -> None:
        group = parser.add_mutually_exclusive_group()
        for add in flags:
            add(group)

    return add_group


RAW_RATE = flag("--raw-rate", "HZ", "of headerless files", type=int)
FALSE_ACCEPT = flag("--false-accept", "PERCENT", "default: 1", type=float)
TRUST_CODE = flag(
    "--trust-code", help="let a run from elsewhere import modules from the working folder"
)


def dispatch(arguments: Sequence[str], commands: Commands, opener: Opener) -> int:
    """Run one command. Returns 0, or 1 for a rejection, or 2 for a failure that it explains."""
    log_to_terminal(logging.INFO)
    try:
        name = _chosen(arguments[:1], commands)
        module, summary = commands[name]
        handler = f"{module}:{name}" + "_" * keyword.iskeyword(name)
        if not isinstance(found := pkgutil.resolve_name(handler), Command):
            return found(arguments[1:])
        options = found.parse(name, arguments[1:], summary)
        options.opener = opener
        return found.handler(options)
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


def as_process(main: Callable[[Sequence[str]], int], *first: str) -> None:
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


def run() -> None:
    """The `sorilab` command of the light install."""
    as_process(lambda arguments: dispatch(arguments, USE_COMMANDS, _open_file))


def _chosen(first: Sequence[str], commands: Commands) -> str:
    """Also answers `--help` and `--version`."""
    if commands is USE_COMMANDS and first and first[0] not in commands and first[0][:1] != "-":
        raise needs_the_whole(f"Any command but {', '.join(commands)}")
    parser = argparse.ArgumentParser(
        "sorilab", description="Experiments in small-vocabulary speech and speaker recognition."
    )
    parser.add_argument("--version", action="version", version=f"sorilab {__version__}")
    names = parser.add_subparsers(dest="name", required=True, metavar="COMMAND")
    for name, (_, summary) in commands.items():
        names.add_parser(name, help=summary)
    return parser.parse_args(first).name


def _open_file(path: str, *ignored: bool) -> contextlib.AbstractContextManager[Any]:
    from sorilab.runtime.exported.model import names_exported_file, open_exported

    if not names_exported_file(path):
        raise needs_the_whole(f"{path} is no .onnx file, and a run")
    return contextlib.nullcontext(open_exported(path))
