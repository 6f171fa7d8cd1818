"""`sorilab compare`."""

from argparse import Namespace
from pathlib import Path

from sorilab.results.cells import parse_baseline
from sorilab.results.comparison import compare_runs, listed
from sorilab.results.csv_files import csv_text
from sorilab.results.layout import Style, as_latex, as_markdown, as_text, lay_out
from sorilab.results.run_folder import runs_to_compare
from sorilab.runtime.cli import Flag, command, flag
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log

_WRITERS = {"text": as_text, "md": as_markdown, "latex": as_latex}


def _repeatable(name: str, metavar: str, summary: str) -> Flag:
    return flag(name, metavar, f"{summary}; repeatable", action="append", default=[])


@command(
    flag("paths", "PATH", nargs="+"),
    _repeatable("--rows", "K", "a config key or a column of the corpus, to put down the side"),
    _repeatable("--columns", "K", "a config key to put across the top"),
    _repeatable("--metric", "M", "a metric to show (default: the task's own)"),
    _repeatable("--baseline", "K=V", "the runs to test the others against"),
    _repeatable("--over", "K", "a config key to average over, as data.seed"),
    flag("--digits", "N", "after the point", type=int, choices=range(10)),
    flag(
        "--spread",
        help="beside a figure",
        choices=["both", "interval", "sd", "none"],
        default="both",
    ),
    flag("--bold", help="mark the best, in md and latex"),
    flag("--plot", "FILE", "also draw a figure: .pdf, .svg or .png"),
    flag("--x", "K", "draw curves against this numeric key, or snr"),
    flag("--format", choices=["text", "md", "csv", "latex", "html"], default="text"),
    flag("--audio", help="embed recordings in the HTML page"),
)
def compare(options: Namespace) -> int:
    if options.audio and options.format != "html":
        raise UserError("--audio is for --format html.")
    if options.bold and options.format not in ("md", "latex"):
        raise UserError("--bold is for --format md or latex.")
    if options.x and not options.plot:
        raise UserError("--x is for --plot.")
    rows, columns = listed(options.rows), listed(options.columns)
    runs, baseline = runs_to_compare(options.paths), parse_baseline(options.baseline)
    x = "snr" if options.x == "data.snr" else options.x
    shown = [*rows, *columns, *[x] * (x not in (None, "snr"))]
    comparison = compare_runs(
        runs, listed(options.metric), baseline, shown, over=listed(options.over)
    )
    if options.plot:
        # Imported here, so that a table does not wait for matplotlib.
        from sorilab.results.plots import plot

        plot(Path(options.plot).expanduser(), comparison, x, options.spread)
    if options.format == "csv":
        # Figures stay numbers, one row each, for other programs to read.
        print(csv_text(comparison.numbers()), end="")
        for note in comparison.notes:
            log.warning("%s", note)
    elif options.format == "html":
        from sorilab.apps.reports import comparison_page

        print(comparison_page(comparison, rows, columns, options.audio))
    else:
        style = Style(options.digits, options.spread, options.bold)
        print(_WRITERS[options.format](lay_out(comparison, rows, columns, style)), end="")
    return 0
