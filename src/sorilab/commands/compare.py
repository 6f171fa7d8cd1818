"""`sorilab compare`."""

from argparse import Namespace

from sorilab.errors import UserError
from sorilab.results import formats
from sorilab.results.baseline import parse_baseline
from sorilab.results.comparison import compare_runs, listed
from sorilab.results.csv_files import csv_text
from sorilab.results.layout import lay_out
from sorilab.results.run_folder import runs_to_compare
from sorilab.terminal import log

_WRITERS = {"text": formats.as_text, "md": formats.as_markdown, "latex": formats.as_latex}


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
        from sorilab.reports import comparison_page

        print(comparison_page(comparison, rows, columns, options.audio))
    else:
        print(_WRITERS[options.format](lay_out(comparison, rows, columns)), end="")
    return 0
