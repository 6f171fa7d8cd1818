"""What `train` and `evaluate` print when they end."""

import sys
from pathlib import Path

from sorilab.commands.launching import Launch


def conclude(launch: Launch, report: str | None = None, report_to: str | None = None) -> int:
    """Print the run's table or the sweep's comparison. Returns the exit code."""
    if launch.out is None:
        return 0
    from sorilab.results.comparison import compare_runs
    from sorilab.results.formats import as_text
    from sorilab.results.layout import lay_out
    from sorilab.results.run_folder import RunFolder, find_runs

    if not launch.swept:
        run = RunFolder(launch.out)
        metrics = list(dict.fromkeys(row["metric"] for row in run.results()))
        comparison = compare_runs([run], metrics, shown=["model", "data", "corpus"])
        print(
            as_text(lay_out(comparison, rows=["model", "data", "corpus", "condition", "metric"])),
            end="",
        )
        print(f"Run: {launch.out}")
        return 0
    runs = find_runs([launch.out])
    failed = launch.failures()
    if report and not failed:
        from sorilab.studies import write_report

        print(write_report(report, runs, Path(report_to or launch.out)), end="")
    else:
        print(as_text(lay_out(compare_runs(runs))), end="")
    print(f"Runs: {launch.out}")
    if failed:
        print(
            f"error: {failed} job(s) failed; the same command tries them again.",
            file=sys.stderr,
        )
    return 2 if failed else 0
