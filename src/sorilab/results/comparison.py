"""Gathering runs into one table: seeds averaged, with intervals and paired differences."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from sorilab.results.breakdown import columns_of
from sorilab.results.cells import Cell, differences, gather_cells, parse_baseline
from sorilab.results.csv_files import with_snr
from sorilab.results.labels import MAJORITY
from sorilab.results.run_folder import RunFolder, runs_to_compare
from sorilab.results.settings import (
    ORIGIN_KEYS,
    differing_keys,
    require_known,
    setting_text,
    settings_of,
)
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct

_FEW_SPEAKERS = 8
VOICE_NOTES = {
    "one": "One speaker: the test is of their held-out takes, and cannot show how another voice, "
    "day or microphone would do.",
    "unknown": "Speakers unknown: the test is of held-out takes, whose voices may be training's "
    "too, so it cannot show how a new voice would do.",
}
_SESSION_NOTES = {
    "all": "enrolment and test are of one session, so other days will do worse",
    "some": "some tests are of the enrolment's session, so other days will do worse",
    "none": "enrolment and test are of different sessions",
    "unknown": "whether enrolment and test share one is unknown",
}


@dataclass(frozen=True)
class Comparison:
    table: pd.DataFrame
    """A row per cell: `keys`, condition, metric, the figures, seeds, audio, any differences."""
    keys: list[str]
    cells: list[Cell]
    notes: list[str]
    """What a reader must know beside the figures, failed runs included."""
    caption: list[str] = field(default_factory=list)
    """The same for a paper's reader, who needs no advice on running sorilab."""
    over: Sequence[str] = ()
    """The settings that were averaged over, besides the seed."""

    def numbers(self) -> pd.DataFrame:
        """The table with the SNR, and with settings that are numbers as numbers."""
        table = with_snr(self.table)
        for key in self.keys:
            stated = table[key].where(~table[key].isin(("", "null")))
            parsed = pd.to_numeric(stated, errors="coerce")
            is_plain = parsed.dropna().astype(float).map(setting_text).tolist() == [
                *stated.dropna()
            ]
            if is_plain and stated.notna().any():
                table = table.assign(**{key: parsed})
        return table


def compare_runs(
    runs: Sequence[RunFolder],
    metrics: Sequence[str] = (),
    baseline: Mapping[str, Any] | None = None,
    shown: Sequence[str] = (),
    only_shown: bool = False,
    conditions: Sequence[str] = (),
    over: Sequence[str] = (),
) -> Comparison:
    """Compare runs on `metrics` (each task's own by default), showing also the keys `shown`.

    A shown key that is no setting is a column of the trials, which they are broken down by.
    Runs are averaged over the seed, and `over` those settings.
    With `only_shown` the caller vouches that those keys tell the systems apart.
    `conditions` keeps only those, before p-values are corrected for their number.
    """
    finished = [run for run in runs if not run.trouble]
    failures = [f"Left out {run.path} ({run.trouble})" for run in runs if run.trouble]
    if not finished:
        raise UserError("\n".join(["No finished runs were found.", *failures]))
    settings = settings_of(finished)
    known = [*distinct(key for own in settings for key in own), "condition", "metric"]
    by = [key for key in dict.fromkeys(shown) if key not in known]
    columns = distinct(name for run in finished for name in columns_of(run)) if by else []
    for key in by:
        require_known(key, [*columns, *known], "setting or column")
    for key in [*over, *(baseline or {})]:
        require_known(key, known, "setting")
    wanted = [
        *([] if only_shown else differing_keys(finished, settings, over)),
        *shown,
        *(baseline or {}),
    ]
    keys = [x for x in dict.fromkeys(wanted) if x not in ("condition", "metric", *by)] or ["model"]
    cells, repeats = gather_cells(finished, settings, keys, metrics, over, by)
    cells = [cell for cell in cells if not conditions or cell.labels["condition"] in conditions]
    table = pd.DataFrame([cell.row() for cell in cells])
    if baseline:
        table = table.join(differences(cells, {k: setting_text(v) for k, v in baseline.items()}))
    notes = [*_session_notes(cells), *_test_notes(finished), *_majority_notes(finished)]
    advice = _advice(finished, cells, keys, repeats)
    if len({own["corpus"] for own in settings}) > 1:
        notes.append("Figures from different corpora cannot be compared with each other.")
    caption = [*notes]
    if any(own["split"] == "val" for own in settings):
        notes.append("Runs with split=val are measured on validation data.")
        caption.append("Measured on validation data.")
    if folds := sorted({run.record["folds"] for run in finished if "folds" in run.record}):
        notes.append("Runs with data.folds pool the trials of all their folds.")
        caption.append(f"Trials are pooled over {' or '.join(map(str, folds))} folds.")
    return Comparison(table, [*keys, *by], cells, [*notes, *advice, *failures], caption, over)


def _test_notes(runs: Sequence[RunFolder]) -> list[str]:
    notes = [VOICE_NOTES[x] for x in VOICE_NOTES if any(y.record.get("voices") == x for y in runs)]
    if hours := sorted({f"{x.record['hours']:.3g}" for x in runs if "hours" in x.record}):
        notes.append(f"False alarms are counted in {' or '.join(hours)} hours of other speech.")
    if any("false_accepts" in run.record["main_metrics"] for run in runs):
        notes.append(
            'Accuracy counts clips of "none of these" too. False accepts are those taken for a '
            "word, and misses the words taken for none."
        )
    return notes


def _majority_notes(runs: Sequence[RunFolder]) -> list[str]:
    baselines = {
        tuple(row["value"] for row in run.results() if row["metric"] in MAJORITY)[: len(MAJORITY)]
        for run in runs
        if run.record["kind"] == "classification"
    }
    if len(baselines) != 1:
        return []
    uar, accuracy = baselines.pop()
    return [
        f"Always answering the commonest label gives uar {uar:.1f} and accuracy {accuracy:.1f}."
    ]


def _advice(
    runs: Sequence[RunFolder], cells: Sequence[Cell], keys: Sequence[str], repeats: int
) -> list[str]:
    notes = []
    few = [
        run.record.get("tested_speakers", _FEW_SPEAKERS)
        for run in runs
        if not run.record.keys() & {"folds", "voices"}
    ]
    if few and min(few) < _FEW_SPEAKERS:
        intervals = "intervals are wide" if min(few) > 1 else "there are no intervals"
        notes.append(f"With {min(few)} test speaker(s), {intervals}; data.folds=3 tests them all.")
    if any(run.record.get("phrases") and "hours" not in run.record for run in runs):
        notes.append("Each text is one class, unless text.phrases=false.")
    if {*keys} & {*ORIGIN_KEYS}:
        notes.append(
            "Runs of the same settings are kept apart where what they were made from differs."
        )
    if repeats:
        notes.append(f"{repeats} run(s) repeat another's settings and seed, and are left out.")
    if any(cell.repeats < len(cell.runs) for cell in cells):
        notes.append(
            "Runs whose scores are identical count as one. For real repeats, sweep data.seed, and "
            "compare with --over data.seed."
        )
    return notes


def _session_notes(cells: Sequence[Cell]) -> list[str]:
    places: dict[str, dict[str, None]] = {}
    for cell in cells:
        if (record := cell.runs[0].record)["kind"] == "verification":
            condition = cell.labels["condition"]
            shared = record.get("shared_sessions", {}).get(condition, "unknown")
            where = f"{cell.settings['corpus']} {cell.settings['data']} {condition}"
            places.setdefault(shared, {})[where] = None
    parts = [
        _SESSION_NOTES[shared] + f" ({', '.join(where)})" * (len(places) > 1)
        for shared, where in places.items()
    ]
    return [f"Sessions: {'; '.join(parts)}."] if parts else []


def compare(
    *paths: str | Path,
    rows: str | Sequence[str] = (),
    columns: str | Sequence[str] = (),
    metric: str | Sequence[str] = (),
    baseline: str | Mapping[str, Any] | None = None,
    over: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Gather runs into the table of `sorilab compare`, as numbers.

    Args:
        *paths: Runs, or folders that hold them.
        rows: Settings to show, even where the runs agree on them. A column of the corpus, such as
            `speaker` or `gender`, breaks the errors down.
        columns: Settings to spread across the top.
        metric: The metrics to show; by default, each task's own.
        baseline: The system that the others are tested against, such as `"model=hmm"`.
        over: Settings to average over besides the seed, such as `"data.seed"`.

    Returns:
        A row for each system, condition and metric. Its notes are in `attrs["notes"]`.

    Example:
        ```python
        print(sorilab.compare("words", metric="wer"))
        ```
    """
    if isinstance(baseline, str):
        baseline = parse_baseline([baseline])
    shown = [*listed(rows), *listed(columns)]
    runs = runs_to_compare(paths)
    comparison = compare_runs(runs, listed(metric), baseline, shown, over=listed(over))
    table = comparison.numbers()
    if across := listed(columns):
        table = table.drop(columns=["snr"] * ("condition" in across), errors="ignore")
        labels = dict.fromkeys([*listed(rows), *comparison.keys, "condition", "metric"])
        table = table.pivot(index=[key for key in labels if key not in across], columns=across)
    table.attrs["notes"] = comparison.notes
    return table


def listed(names: str | Iterable[str]) -> list[str]:
    """Names given singly, as a list, or with commas between them."""
    return [x for name in ([names] if isinstance(names, str) else names) for x in name.split(",")]
