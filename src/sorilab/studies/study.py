"""Selecting a study's runs, and writing its tables through the code of `sorilab compare`."""

import pkgutil
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from sorilab.atomic import write_text
from sorilab.ordering import distinct
from sorilab.results.comparison import Comparison, compare_runs
from sorilab.results.csv_files import read_csv, write_csv
from sorilab.results.formats import as_markdown, as_text
from sorilab.results.layout import Grid, lay_out
from sorilab.results.run_folder import RunFolder
from sorilab.results.settings import setting_text

Where = Mapping[str, Any]
_PATH_OVERRIDE = re.compile(r" ?\b(corpus\.root|run|model\.teacher|data\.noise)=('[^']*'|\S+)")


@dataclass
class Study:
    """Finished runs, and the tables made from them so far."""

    runs: list[RunFolder]
    folder: Path
    tables: dict[str, Grid] = field(default_factory=dict)

    def where(self, settings: Where) -> "Study":
        """The runs with these settings; a list gives alternatives. Tables are still shared."""

        def fits(run: RunFolder) -> bool:
            return all(
                run.record["settings"].get(key, "")
                in map(setting_text, x if isinstance(x, list) else [x])
                for key, x in settings.items()
            )

        return replace(self, runs=[run for run in self.runs if fits(run)])

    def values(self, key: str) -> list[str]:
        return sorted({run.record["settings"][key] for run in self.runs})

    def by_corpus(self) -> dict[str, "Study"]:
        names = distinct(run.corpus_name for run in self.runs)
        return {x: replace(self, runs=[y for y in self.runs if y.corpus_name == x]) for x in names}

    def named(self, systems: Mapping[str, Where], key: str = "system") -> "Study":
        """Keep the runs that fit one of `systems`, labelled with its name under `key`."""
        runs = []
        for name, settings in systems.items():
            for run in self.where(settings).runs:
                runs.append(copy := RunFolder(run.path))
                own = run.record["settings"]
                copy.record["settings"] = own | {
                    key: name,
                    "labels": f"{own.get('labels', '')} {key}",
                }
        return replace(self, runs=runs)

    def compare(
        self,
        keys: Sequence[str],
        metrics: Sequence[str] = (),
        baseline: Where | None = None,
        conditions: Sequence[str] = (),
    ) -> Comparison:
        """Compare by `keys` alone, with the rows in the order of `named`."""
        return compare_runs(
            self.runs, metrics, baseline, keys, only_shown=True, conditions=conditions
        )

    def table(
        self,
        name: str,
        rows: Sequence[str],
        columns: Sequence[str] = (),
        metrics: Sequence[str] = (),
        baseline: Where | None = None,
        conditions: Sequence[str] = (),
    ) -> pd.DataFrame:
        """Add a table, unless no run belongs in it. Returns its figures."""
        if not self.runs:
            return pd.DataFrame()
        # The command line may have narrowed the study to runs that leave the baseline out.
        baseline = baseline if baseline and self.where(baseline).runs else None
        comparison = self.compare([*rows, *columns], metrics, baseline, conditions)
        grid = lay_out(comparison, rows, columns)
        self.tables[name] = replace(grid, header=[re.sub(r"^\w+=", "", x) for x in grid.header])
        return comparison.table

    def note(self) -> str:
        """What a figure must say of its audio."""
        conditions = [own for run in self.runs for own in run.record["audio"].values()]
        notes = distinct(note for own in conditions for note in own)
        everywhere = [note for note in notes if all(note in own for own in conditions)]
        in_places = [note for note in notes if note not in everywhere]
        parts = {"Corpus": list(self.by_corpus()), "Audio": everywhere, "Some audio": in_places}
        return " ".join(f"{name}: {', '.join(own)}." for name, own in parts.items() if own)


def write_report(report: str, runs: Sequence[RunFolder], folder: Path) -> str:
    """Run the function named `report` on the runs, and return its tables as text.

    The tables go into `folder`: between their marks in a README.md there, or else to tables.md.
    If it names a Markdown page they go into that, and the results into a CSV of the same name.
    """
    readme, results = folder / "README.md", folder / "results.csv"
    if folder.suffix == ".md":
        folder, readme, results = folder.parent, folder, folder.with_suffix(".csv")
    study = Study([run for run in runs if run.finished], folder)
    pkgutil.resolve_name(report)(study)
    write_csv(results, pd.concat(map(_published, study.runs)))
    if readme.exists():
        write_text(readme, with_tables(readme.read_text(encoding="utf-8"), study.tables))
    else:
        write_text(
            folder / "tables.md" if readme.name == "README.md" else readme,
            "\n".join(f"## {x}\n\n{as_markdown(y)}" for x, y in study.tables.items()),
        )
    return "".join(f"{name}\n{as_text(grid)}\n" for name, grid in study.tables.items())


def with_tables(text: str, tables: Mapping[str, Grid]) -> str:
    """Replace what stands between `<!-- table: NAME -->` and `<!-- end -->`."""

    def fresh(found: re.Match[str]) -> str:
        return (
            f"{found[1]}\n{as_markdown(tables[found[2]])}{found[3]}"
            if found[2] in tables
            else found[0]
        )

    return re.sub(r"(<!-- table: ([^>]+?) -->).*?(<!-- end -->)", fresh, text, flags=re.DOTALL)


def _published(run: RunFolder) -> pd.DataFrame:
    """A run's results, saying what the audio was and not where it lay."""
    table = read_csv(run.path / "results.csv")
    audio = {name: ", ".join(notes) or "real" for name, notes in run.record["audio"].items()}
    return table.assign(
        corpus=run.corpus_name,
        overrides=table["overrides"].str.replace(_PATH_OVERRIDE, "", regex=True).str.strip(),
        n=table["n"].astype("Int64"),
        audio=table["condition"].map(audio),
    ).round(5)
