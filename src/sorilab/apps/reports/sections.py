"""The parts of a report: a comparison, one run's errors, and an audit's findings."""

import io
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sorilab.apps.reports import markup
from sorilab.apps.reports.cards import Recordings, card, recordings_of
from sorilab.apps.reports.markup import html
from sorilab.results import figures
from sorilab.results.alarms import Alarms
from sorilab.results.breakdown import WHOLE
from sorilab.results.cells import Cell
from sorilab.results.comparison import Comparison
from sorilab.results.csv_files import read_csv
from sorilab.results.decisions import errors_by_speaker, word_edits
from sorilab.results.figures import drawing, label, legend_outside, plain_log_axis
from sorilab.results.findings import DUPLICATE, LEAK, SAME_VOICE, Audit
from sorilab.results.finds import answers_in
from sorilab.results.layout import audio_note, lay_out, number
from sorilab.results.metrics import error_title, metric_title
from sorilab.results.ranking import Ranking, error_of
from sorilab.results.run_folder import FOLDS, RunFolder
from sorilab.results.settings import ALIKE_KEYS

_MOST_IN_A_LEGEND = 21
_MOST_CURVES, _MOST_SPEAKERS, _WORST_ERRORS, _FINDINGS_OF_A_KIND = 14, 30, 8, 8
_AUDIO_IS_AS_RECORDED = {"model-labelled", "model trained on synthetic speech", "long pauses cut"}


def best_trade_offs(points: np.ndarray) -> np.ndarray:
    """Which of [systems, (cost, error)] no other matches at one and beats at the other.

    >>> best_trade_offs(np.array([[1, 9], [2, 9], [3, 4], [4, 5]])).tolist()
    [True, False, True, False]
    """
    no_worse, better = points[:, None] <= points, points[:, None] < points
    return ~np.asarray((no_worse.all(axis=2) & better.any(axis=2)).any(axis=0))


def draw_trade_offs(
    target: io.BytesIO, cells: Mapping[str, Cell], note: str, megabytes: Mapping[str, float] = {}
) -> None:
    """Error against training time, or against each system's `megabytes`."""
    costs = megabytes or {name: _seconds(cell) for name, cell in cells.items()}
    points = np.array([(costs[name], error_of(cell)) for name, cell in cells.items()])
    best, metric = best_trade_offs(points), next(iter(cells.values())).labels["metric"]
    with drawing(target, note, size=(5.6, 4.6 + 0.09 * min(len(cells), _MOST_IN_A_LEGEND))) as axes:
        for index, ((name, cell), point) in enumerate(zip(cells.items(), points, strict=True)):
            reach = np.abs(np.sort([error_of(cell, x) for x in ("ci_low", "ci_high")]) - point[1])
            style = {"marker": "osD"[index // 7 % 3], "linestyle": "", "elinewidth": 0.8}
            axes.errorbar(*point, reach[:, None], label=label(name), **style)
        front = points[best][points[best, 0].argsort()]
        ring = {"marker": "o", "markersize": 13, "markerfacecolor": "none", "linestyle": ":"}
        axes.plot(*front.T, color="0.3", label="best trade-offs", zorder=0, **ring)
        title = error_title(metric)
        cost = (
            "Exported file, with --int8 (MB)"
            if megabytes
            else "Training time, without features (s)"
        )
        axes.set(xlabel=cost, ylabel=title, ylim=(0, None))
        if points[:, 0].max() > 20 * points[:, 0].min() > 0:
            axes.set_xscale("log")
            plain_log_axis(axes.xaxis)
        else:
            axes.set_xlim(0, 1.08 * points[:, 0].max())
        if len(cells) <= _MOST_IN_A_LEGEND:
            legend_outside(axes)


def _seconds(cell: Cell) -> float:
    rows = (row for run in cell.runs for row in run.results())
    return float(np.mean([row["value"] for row in rows if row["metric"] == "train_seconds"]))


def by_job(comparison: Comparison, columns: Sequence[str]) -> dict[str, Comparison]:
    """Runs of different jobs get different tables, so that nothing ranks across them."""
    apart, members = [key for key in ALIKE_KEYS if key not in columns], defaultdict(list)
    for index, cell in enumerate(comparison.cells):
        settings = cell.settings | cell.labels
        if settings["corpus"] == cell.runs[0].record["settings"]["corpus"]:
            settings["corpus"] = cell.runs[0].corpus_name
        parts = (settings[key] if key == "corpus" else f"{key}={settings[key]}" for key in apart)
        asked = [f"label={x}" for x in [settings.get("task.label")] if x and "task" in apart]
        members[", ".join([*parts, *asked])].append(index)
    return {
        title: replace(
            comparison,
            table=comparison.table.iloc[own],
            cells=[comparison.cells[index] for index in own],
            keys=[key for key in comparison.keys if key not in apart] or comparison.keys,
            notes=[],
        )
        for title, own in members.items()
    }


def systems_of(comparison: Comparison) -> dict[str, Cell]:
    """By name, under the first metric, and the first condition of the first corpus."""
    first = comparison.cells[0]
    keys = [key for key in comparison.keys if key not in first.part]
    return {
        " ".join(filter(None, (_shown(key, cell.labels[key]) for key in keys))): cell
        for cell in comparison.cells
        if {*cell.part.values()} <= {WHOLE}
        and all(cell.labels[key] == first.labels[key] for key in ("metric", "condition"))
        and cell.settings["corpus"] == first.settings["corpus"]
    }


def verdict(systems: Mapping[str, Cell]) -> tuple[Cell, list[str]]:
    ranking = Ranking.of(systems)
    best = systems[ranking.best]
    metric, condition = best.labels["metric"], best.labels["condition"]
    value = f"{metric_title(metric)} {number(best.mean(), metric)}"
    where = f" under {condition}" * (len(best.runs[0].record["trials"]) > 1)
    opening = (
        f"{ranking.best} {'is best' if len(systems) > 1 else 'stands alone'}{where}, with {value}."
    )
    return best, [opening, *ranking.sentences()]


def compared(
    comparison: Comparison,
    systems: Mapping[str, Cell],
    rows: Sequence[str],
    columns: Sequence[str],
    megabytes: Mapping[str, float] = {},
) -> Iterator[str]:
    yield html.table(lay_out(comparison, rows, columns))
    first = next(iter(systems.values()))
    condition = first.labels["condition"]
    where = (
        condition.replace("test", "validation") if first.settings["split"] == "val" else condition
    )
    note = " ".join([f"{first.runs[0].corpus_name}, {where}.", *audio_note(comparison.table)])
    pictures = []
    if timed := {name: cell for name, cell in systems.items() if not cell.runs[0].is_imported}:
        pictures.append(markup.figure("Error against training time", draw_trade_offs, timed, note))
    if megabytes:
        title = "Error against the file's size"
        pictures.append(markup.figure(title, draw_trade_offs, systems, note, megabytes))
    if all(cell.runs[0].record["kind"] == "verification" for cell in systems.values()):
        curves = {
            x: cell.runs[0].scores(condition) for x, cell in list(systems.items())[:_MOST_CURVES]
        }
        scope = f" {len(curves)} of {len(systems)} systems." * (len(systems) > len(curves))
        pictures.append(
            markup.figure("DET curves", figures.draw_det, curves, f"{note} One seed each.{scope}")
        )
    if all(cell.runs[0].record["kind"] == "spotting" for cell in systems.values()):
        shown = list(systems.items())[:_MOST_CURVES]
        alarms = {name: Alarms(cell.runs[0].scores(condition)) for name, cell in shown}
        title = "Misses against false alarms"
        pictures.append(markup.figure(title, figures.draw_alarms, alarms, f"{note} One seed each."))
    yield html.side_by_side(pictures)


def errors_of(run: RunFolder, embeds: bool) -> Iterator[str]:
    kind = run.record["kind"]
    scores = {condition: answers_in(run.scores(condition)) for condition in run.record["trials"]}
    first, usual = next(iter(scores.items()))
    notes = ", ".join(dict.fromkeys(x for own in run.record["audio"].values() for x in own))
    note = run.corpus_name + f"; audio: {notes}" * bool(notes)
    tables = {condition: errors_by_speaker(kind, own) for condition, own in scores.items()}
    if kind == "verification":
        # At equal errors, few trials may leave all the errors on one side.
        tables = {
            f"{errors}, {condition}": errors_by_speaker(kind, own, impostors)
            for condition, own in scores.items()
            for errors, impostors in (("misses", False), ("false accepts", True))
        }
    shares = pd.concat(x.set_index("speaker").eval("errors / trials") for x in tables.values())
    rates = shares.groupby(level=0).max()
    worst = rates.nlargest(_MOST_SPEAKERS).index
    tables = {name: own[own["speaker"].isin(worst)] for name, own in tables.items()}
    errors_are = {"verification": "At equal errors: errors", "spotting": "Misses"}
    title = f"{errors_are.get(kind, 'Errors')} by speaker and condition"
    title += f": the worst {len(worst)} of {len(rates)} speakers" * (len(worst) < len(rates))
    pictures = [markup.figure(title, figures.draw_speaker_errors, tables, note)]
    if kind not in errors_are:
        counts = figures.confusions(usual, kind == "recognition" and "phrases" not in run.record)
        pictures.append(markup.figure("Confusions", figures.draw_confusions, counts, note))
    for folder, scope in ((run.path, ""), (run.path / FOLDS / "0", ", in the first fold")):
        if (folder / "embeddings.csv").exists():
            points, title = read_csv(folder / "embeddings.csv"), f"The test's embeddings{scope}"
            pictures.append(markup.figure(title, figures.draw_embeddings, points, note))
    yield html.side_by_side(pictures)
    if errors := _worst_errors(kind, usual):
        recordings = (
            recordings_of(run) if set(run.record["audio"][first]) <= _AUDIO_IS_AS_RECORDED else {}
        )
        yield html.heading("The worst errors", 3)
        yield html.side_by_side((card(*error, recordings, embeds) for error in errors), "cards")
        if not recordings:
            yield html.note(
                "There is nothing to hear: this audio was made for the test, or is gone."
            )


def findings(found: Audit, recordings: Recordings, embeds: bool) -> Iterator[str]:
    yield from map(html.note, found.notes)
    kinds = defaultdict(list)
    for finding in found.findings:
        kinds[finding.kind].append(finding)
    for kind, own in kinds.items():
        # One speaker's many findings must not hide everyone else's.
        turns = pd.Series([each.speaker for each in own])
        order = turns.groupby(turns).cumcount().sort_values(kind="stable").index
        cards = []
        for each in (own[index] for index in order[:_FINDINGS_OF_A_KIND]):
            given = each.speaker if "speaker" in kind or kind == SAME_VOICE else each.text
            caption = f"{given} → {each.suggestion}" if each.suggestion else given
            caption = f"A copy of {each.suggestion}" if kind in (DUPLICATE, LEAK) else caption
            cards.append(card(each.name, caption, recordings, embeds))
        yield html.heading(f"{kind.capitalize()}: {len(cards)} of {len(own)}", 3)
        yield html.side_by_side(cards, "cards")


def _worst_errors(kind: str, scores: pd.DataFrame) -> list[tuple[str, str]]:
    """Each one's utterance, and what went wrong."""
    if kind == "verification":
        targets, impostors = (scores[scores["target"] == x] for x in (1, 0))
        missed = targets[targets["score"] < impostors["score"].max()].nsmallest(
            _WORST_ERRORS // 2, "score"
        )
        passed = impostors[impostors["score"] > targets["score"].min()].nlargest(
            _WORST_ERRORS // 2, "score"
        )
        return [
            *((x.utterance, f"{x.speaker} scores only {x.score:.2f}") for x in missed.itertuples()),
            *(
                (x.utterance, f"{x.speaker} scores {x.score:.2f} as {x.claimed}")
                for x in passed.itertuples()
            ),
        ]
    if kind == "spotting":
        alarms = scores[
            (scores["stream"] != "phrase") & (scores["score"] > scores.get("threshold", 0))
        ]
        return [
            (x.utterance, f"Other speech scores {x.score:.2f} as {x.hypothesis}")
            for x in alarms.nlargest(_WORST_ERRORS, "score").itertuples()
        ]
    wrong = list(scores[scores["reference"] != scores["hypothesis"]].itertuples())
    wrong.sort(key=lambda x: -getattr(x, "score", word_edits(x.reference, x.hypothesis).total()))
    return [
        (x.utterance, f"{x.reference} → {x.hypothesis or '(nothing)'}")
        for x in wrong[:_WORST_ERRORS]
    ]


def _shown(key: str, value: str) -> str:
    return f"{key.rpartition('.')[2]}={value}" if "." in key and value else value
