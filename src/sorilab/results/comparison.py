"""Gathering runs into one table: seeds averaged, with intervals and paired differences."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sorilab.results.cells import Cell, differences, gather_cells, parse_baseline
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


def compare_runs(
    runs: Sequence[RunFolder],
    metrics: Sequence[str] = (),
    baseline: Mapping[str, Any] | None = None,
    shown: Sequence[str] = (),
    only_shown: bool = False,
    conditions: Sequence[str] = (),
) -> Comparison:
    """Compare runs on `metrics` (each task's own by default), showing also the keys `shown`.

    With `only_shown` the caller vouches that those keys tell the systems apart.
    `conditions` keeps only those, before p-values are corrected for their number.
    """
    finished = [run for run in runs if not run.trouble]
    failures = [f"Left out {run.path} ({run.trouble})" for run in runs if run.trouble]
    if not finished:
        raise UserError("\n".join(["No finished runs were found.", *failures]))
    settings = settings_of(finished)
    known = [*distinct(key for own in settings for key in own), "condition", "metric"]
    for key in [*shown, *(baseline or {})]:
        require_known(key, known, "setting")
    wanted = [
        *([] if only_shown else differing_keys(finished, settings)),
        *shown,
        *(baseline or {}),
    ]
    keys = [key for key in dict.fromkeys(wanted) if key not in ("condition", "metric")] or ["model"]
    cells, repeats = gather_cells(finished, settings, keys, metrics)
    cells = [cell for cell in cells if not conditions or cell.labels["condition"] in conditions]
    table = pd.DataFrame([cell.row() for cell in cells])
    if baseline:
        table = table.join(differences(cells, {k: setting_text(v) for k, v in baseline.items()}))
    notes = _session_notes(cells)
    few = [
        x.record.get("tested_speakers", _FEW_SPEAKERS)
        for x in finished
        if not x.record.keys() & {"folds", "voices"}
    ]
    if few and min(few) < _FEW_SPEAKERS:
        intervals = "intervals are wide" if min(few) > 1 else "there are no intervals"
        notes.append(f"With {min(few)} test speaker(s), {intervals}; data.folds=3 tests them all.")
    notes += [
        VOICE_NOTES[x] for x in VOICE_NOTES if any(y.record.get("voices") == x for y in finished)
    ]
    if hours := sorted({f"{x.record['hours']:.3g}" for x in finished if "hours" in x.record}):
        notes.append(f"False alarms are counted in {' or '.join(hours)} hours of other speech.")
    elif any(run.record.get("phrases") for run in finished):
        notes.append("Each text is one class, unless text.phrases=false.")
    if any("false_accepts" in run.record["main_metrics"] for run in finished):
        notes.append(
            'Accuracy counts clips of "none of these" too. False accepts are those taken for a '
            "word, and misses the words taken for none."
        )
    if {*keys} & {*ORIGIN_KEYS}:
        notes.append(
            "Runs of the same settings are kept apart where what they were made from differs."
        )
    if repeats:
        notes.append(f"{repeats} run(s) repeat another's settings and seed, and are left out.")
    if len({own["corpus"] for own in settings}) > 1:
        notes.append("Figures from different corpora cannot be compared with each other.")
    if any(own["split"] == "val" for own in settings):
        notes.append("Runs with split=val are measured on validation data.")
    if any("folds" in run.record for run in finished):
        notes.append("Runs with data.folds pool the trials of all their folds.")
    return Comparison(table, keys, cells, notes + failures)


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
) -> pd.DataFrame:
    """Gather runs into the table of `sorilab compare`, as numbers.

    Args:
        *paths: Runs, or folders that hold them.
        rows: Settings to show, even where the runs agree on them.
        columns: Settings to spread across the top.
        metric: The metrics to show; by default, each task's own.
        baseline: The system that the others are tested against, such as `"model=hmm"`.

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
    comparison = compare_runs(runs_to_compare(paths), listed(metric), baseline, shown)
    table = comparison.table
    if across := listed(columns):
        labels = dict.fromkeys([*listed(rows), *comparison.keys, "condition", "metric"])
        table = table.pivot(index=[key for key in labels if key not in across], columns=across)
    table.attrs["notes"] = comparison.notes
    return table


def listed(names: str | Iterable[str]) -> list[str]:
    """Names given singly, as a list, or with commas between them."""
    return [x for name in ([names] if isinstance(names, str) else names) for x in name.split(",")]
