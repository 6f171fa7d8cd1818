"""What `train` and `evaluate` print when they end."""

import sys
from pathlib import Path

import yaml

from sorilab.commands.launching import SEARCH_RESULT, Launch


def conclude(launch: Launch) -> int:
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
        rows = ["model", "data", "corpus", *comparison.keys, "condition", "metric"]
        print(as_text(lay_out(comparison, rows)), end="")
        print(f"Run: {launch.out}")
        return 0
    runs = find_runs([launch.out])
    failed = launch.failures()
    report = "" if failed else launch.write_report(runs)
    print(report or as_text(lay_out(compare_runs(runs))), end="")
    if (launch.out / SEARCH_RESULT).exists():
        print(_best_of(launch.out / SEARCH_RESULT))
    print(f"Runs: {launch.out}")
    if failed:
        print(
            f"error: {failed} job(s) failed; the same command tries them again.",
            file=sys.stderr,
        )
    return 2 if failed else 0


def _best_of(search_result: Path) -> str:
    found = yaml.safe_load(search_result.read_text(encoding="utf-8"))
    settings = " ".join(f"{key}={value}" for key, value in found["best_params"].items())
    return f"Lowest validation error, {found['best_value']:.2f} %: {settings}"
