"""`sorilab export`."""

import sys
from argparse import Namespace
from pathlib import Path

from sorilab.exporting.writing import write_export
from sorilab.terminal import printable


def export(options: Namespace) -> int:
    # As in training, a user's own classes may lie in the working folder.
    sys.path.append(str(Path.cwd()))
    asked = options.false_accept, options.check, options.raw_rate, options.int8
    difference, cost = write_export(options.run, options.out, *asked)
    name, size = printable(options.out), Path(options.out).expanduser().stat().st_size / 1e6
    print(f"Wrote {name}. Its scores are within {difference:.1g} of the run's.")
    print(f"It has {size:.1f} MB. {printable(cost)}".rstrip())
    return 0
