"""What the studies share: selecting runs, tables and plots, and verdicts on a paper's claims."""

import pkgutil
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from sorilab.results.comparison import Comparison, compare_runs
from sorilab.results.csv_files import read_csv, write_csv
from sorilab.results.figures import label
from sorilab.results.layout import Grid, as_markdown, as_text, lay_out, p_text
from sorilab.results.metrics import as_error
from sorilab.results.run_folder import RunFolder
from sorilab.results.settings import setting_text
from sorilab.results.uncertainty import (
    SIGNIFICANCE_LEVEL,
    Estimate,
    Trials,
    holm,
    paired_difference,
    trials_of,
)
from sorilab.runtime.files import write_text
from sorilab.runtime.ordering import distinct

Where = Mapping[str, Any]
_PATH_OVERRIDE = re.compile(r" ?\b(corpus\.root|run|model\.teacher|data\.noise)=('[^']*'|\S+)")
Expected = Literal["fewer", "more", "same", "no fewer", "no more"]
"""What a claim says of a system's errors, beside its baseline's."""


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


class Errors(NamedTuple):
    """Some runs' errors in percent, under all their conditions or those named."""

    study: Study
    conditions: Sequence[str] = ()

    def seeds(self) -> list[Trials]:
        """Runs of one seed, such as folds or front-ends, have their trials pooled."""
        tables: dict[int, list[pd.DataFrame]] = defaultdict(list)
        for run in self.study.runs:
            own = [x for x in run.record["trials"] if x in self.conditions or not self.conditions]
            tables[run.record["seed"]] += map(run.scores, own)
        return [trials_of(self._kind, pd.concat(table)) for table in tables.values() if table]

    def value(self) -> float:
        errors = [as_error(x.primary, x.values()[x.primary]) for x in self.seeds()]
        return float(np.mean(errors)) if errors else np.nan

    def estimate(self) -> Estimate:
        return Estimate(seeds := self.seeds(), seeds[0].primary)

    @property
    def _kind(self) -> str:
        return self.study.runs[0].record["kind"]


@dataclass
class Verdicts:
    """A table of claims. One whose runs are missing, as in a narrowed study, is left out."""

    rows: list[list[str]] = field(default_factory=list)

    def compare(
        self, claim: str, expected: Expected, pairs: Mapping[str, tuple[Errors, Errors]]
    ) -> None:
        """Judge by paired tests of each system against its baseline, corrected within the claim."""
        found = {}
        for place, (system, baseline) in pairs.items():
            if not np.isnan(errors := (system.value(), baseline.value())).any():
                found[place] = *errors, paired_difference(system.estimate(), baseline.estimate()).p
        if not found:
            return
        errors_, baselines, p_values = np.transpose(list(found.values()))
        p_values = holm(p_values)
        evidence = (
            f"{place}: {x:.1f} against {y:.1f} (p {p_text(p) or 'unknown'})"
            for place, x, y, p in zip(found, errors_, baselines, p_values, strict=True)
        )
        self.state(claim, verdict(expected, errors_ - baselines, p_values), "; ".join(evidence))

    def state(self, claim: str, word: str, evidence: str) -> None:
        self.rows.append([claim, word, evidence])

    def grid(self, *notes: str) -> Grid:
        return Grid(["claim", "verdict", "evidence"], self.rows, 3, list(notes))


def verdict(expected: Expected, differences: np.ndarray, p_values: np.ndarray) -> str:
    """From each comparison's errors less its baseline's.

    >>> verdict("fewer", np.array([-2.0, -1.0]), np.array([0.01, 0.3]))
    'Holds in part'
    >>> verdict("fewer", np.array([-2.0, 1.0]), np.array([0.3, 0.3]))
    'Not shown'
    """
    significant = p_values < SIGNIFICANCE_LEVEL
    fewer, more = significant & (differences < 0), significant & (differences > 0)
    if expected not in ("fewer", "more"):
        against = {"same": significant, "no fewer": fewer, "no more": more}[expected]
        if against.any():
            return "Does not hold" if against.all() else "Does not always hold"
        return "Holds" if not differences.any() else "Not contradicted"
    agreeing, against = (fewer, more) if expected == "fewer" else (more, fewer)
    if against.any():
        return "Mixed" if agreeing.any() else "Does not hold"
    if agreeing.any():
        return "Holds" if agreeing.all() else "Holds in part"
    leaning = differences < 0 if expected == "fewer" else differences > 0
    return "In direction only" if leaning.all() else "Not shown"


def error_grid(corner: str, rows: Mapping[str, Mapping[str, Errors]], *notes: str) -> Grid:
    """Plain errors by row and column; their intervals are in the study's `results.csv`."""
    table = pd.DataFrame(
        {x: {y: each.value() for y, each in own.items()} for x, own in rows.items()}
    )
    table = table.T.dropna(how="all").dropna(how="all", axis=1)
    body = [
        [name, *("" if np.isnan(x) else f"{x:.1f}" for x in own)] for name, own in table.iterrows()
    ]
    return Grid([corner, *table.columns], body, 1, list(notes))


def plot_bars(axes: Any, table: pd.DataFrame, key: str, group: str) -> None:
    """A cluster of bars for each value of `key`, a colour for each `group`, with intervals."""
    names, groups = list(table[key].unique()), list(table[group].unique())
    for index, each in enumerate(groups):
        own = table[table[group] == each]
        places = own[key].map(names.index) + 0.8 * ((index + 0.5) / len(groups) - 0.5)
        reach = (own["value"] - own["ci_low"]).fillna(0), (own["ci_high"] - own["value"]).fillna(0)
        style = {"elinewidth": 0.7, "ecolor": "0.3"}
        axes.barh(
            places, own["value"], 0.8 / len(groups), xerr=reach, error_kw=style, label=label(each)
        )
    axes.set_yticks(range(len(names)), map(label, names))
    axes.invert_yaxis()
    if len(groups) > 1:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(groups), fontsize=8)
