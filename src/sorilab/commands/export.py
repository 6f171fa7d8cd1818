"""`sorilab export`."""

from argparse import Namespace
from pathlib import Path

from sorilab.exporting.writing import write_export
from sorilab.terminal import printable


def export(options: Namespace) -> int:
    asked = options.false_accept, options.check, options.raw_rate, options.int8
    difference, cost = write_export(options.run, options.out, *asked, options.trust_code)
    name, size = printable(options.out), Path(options.out).expanduser().stat().st_size / 1e6
    print(f"Wrote {name}. Its scores are within {difference:.1g} of the run's.")
    print(f"It has {size:.1f} MB. {printable(cost)}".rstrip())
    return 0
