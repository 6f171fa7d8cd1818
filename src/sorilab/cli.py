"""The `sorilab` command. Results go to standard output, everything else to standard error."""

import argparse
import gc
import logging
import os
import pkgutil
import signal
import sys
from collections.abc import Sequence

from sorilab import __version__
from sorilab.errors import UserError
from sorilab.terminal import log_to_terminal, printable

_HYDRA_COMMANDS = {
    "train": "train and test a model: sorilab train model=coil data=digits4",
    "evaluate": "test a stored run again: sorilab evaluate run=outputs/try",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0, or 1 for a rejected `verify`, or 2 for a user's mistake."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    log_to_terminal(logging.INFO)
    try:
        if arguments and arguments[0] in _HYDRA_COMMANDS:
            return pkgutil.resolve_name(f"sorilab.commands.train:{arguments[0]}")(arguments[1:])
        options = _parser().parse_args(arguments)
        return pkgutil.resolve_name(f"sorilab.commands.{options.handler}")(options)
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (UserError, OSError) as error:
        print("error:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130


def run(*first: str) -> None:
    """Be the whole process: run `main` on the command line, after any `first` words, and exit."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Importing torch and Lightning makes a million objects that live on; looking through them
    # again and again for garbage would take a fifth of a short run.
    gc.set_threshold(200_000, 20, 100)
    code = main([*first, *sys.argv[1:]])
    gc.freeze()
    sys.exit(code)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sorilab",
        description="Experiments in small-vocabulary speech and speaker recognition.",
    )
    parser.add_argument("--version", action="version", version=f"sorilab {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, handler: str, summary: str) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=summary, description=summary)
        own.set_defaults(handler=handler)
        return own

    for name, summary in _HYDRA_COMMANDS.items():
        commands.add_parser(name, help=summary)

    compare = command("compare", "compare:compare", "one table from the runs below some paths")
    compare.add_argument("paths", nargs="+", metavar="PATH")
    for flag, metavar, summary in (
        ("--rows", "K", "a config key to put down the side"),
        ("--columns", "K", "a config key to put across the top"),
        ("--metric", "M", "a metric to show (default: the task's own)"),
        ("--baseline", "K=V", "the runs to test the others against"),
    ):
        compare.add_argument(
            flag, metavar=metavar, action="append", default=[], help=f"{summary}; repeatable"
        )
    compare.add_argument("--format", choices=["text", "md", "csv", "latex", "html"], default="text")

    features = command("features", "features:features", "write one recording's features to a file")
    features.add_argument("audio", metavar="AUDIO")
    features.add_argument("out", metavar="OUT.npy|OUT.htk")
    features.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="as frontend=plp")

    rate = command("rate", "rate:rate", "print each recording's vowels, and vowels per second")
    rate.add_argument("audio", nargs="+", metavar="AUDIO")
    rate.add_argument("--method", choices=["lee", "pfau"], default="lee")
    rate.add_argument("--raw-rate", type=int, metavar="HZ", help="of .pcm and .raw files")
    return parser
