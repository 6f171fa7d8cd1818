"""`sorilab export`."""

import sys
from argparse import Namespace
from pathlib import Path

from sorilab.exporting.writing import export_run
from sorilab.terminal import printable


def export(options: Namespace) -> int:
    # As in training, a user's own classes may lie in the working folder.
    sys.path.append(str(Path.cwd()))
    asked = options.false_accept, options.check, options.raw_rate
    difference = export_run(options.run, options.out, *asked)
    print(f"Wrote {printable(options.out)}. Its scores are within {difference:.1g} of the run's.")
    return 0
