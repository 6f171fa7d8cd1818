"""`sorilab compare`."""

from argparse import Namespace

from sorilab.results.cells import parse_baseline
from sorilab.results.comparison import compare_runs, listed
from sorilab.results.csv_files import csv_text
from sorilab.results.layout import as_latex, as_markdown, as_text, lay_out
from sorilab.results.run_folder import runs_to_compare
from sorilab.runtime.cli import Flag, command, flag
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log

_WRITERS = {"text": as_text, "md": as_markdown, "latex": as_latex}


def _repeatable(name: str, metavar: str, summary: str) -> Flag:
    return flag(name, metavar, f"{summary}; repeatable", action="append", default=[])


@command(
    flag("paths", "PATH", nargs="+"),
    _repeatable("--rows", "K", "a config key to put down the side"),
    _repeatable("--columns", "K", "a config key to put across the top"),
    _repeatable("--metric", "M", "a metric to show (default: the task's own)"),
    _repeatable("--baseline", "K=V", "the runs to test the others against"),
    flag("--format", choices=["text", "md", "csv", "latex", "html"], default="text"),
    flag("--audio", help="embed recordings in the HTML page"),
)
def compare(options: Namespace) -> int:
    if options.audio and options.format != "html":
        raise UserError("--audio is for --format html.")
    rows, columns = listed(options.rows), listed(options.columns)
    runs, baseline = runs_to_compare(options.paths), parse_baseline(options.baseline)
    comparison = compare_runs(runs, listed(options.metric), baseline, [*rows, *columns])
    if options.format == "csv":
        # Figures stay numbers, one row each, for other programs to read.
        print(csv_text(comparison.table), end="")
        for note in comparison.notes:
            log.warning("%s", note)
    elif options.format == "html":
        from sorilab.apps.reports import comparison_page

        print(comparison_page(comparison, rows, columns, options.audio))
    else:
        print(_WRITERS[options.format](lay_out(comparison, rows, columns)), end="")
    return 0
