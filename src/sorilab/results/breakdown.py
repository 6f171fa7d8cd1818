"""A run's metrics for each value of a column, from its stored trials."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from sorilab.results.run_folder import RunFolder
from sorilab.results.uncertainty import measure, trials_of

WHOLE, UNSTATED = "(all)", "(empty)"
_OF_TRIALS = ("speaker", "reference", "fold")

Part = Mapping[str, str]
"""By column, the value that its trials have."""


def columns_of(run: RunFolder) -> list[str]:
    """Those that its errors can be broken down by."""
    scores = run.scores(next(iter(run.record["trials"])))
    return [*(name for name in _OF_TRIALS if name in scores), *run.attributes().columns[1:]]


def scores_in(run: RunFolder, condition: str, part: Part) -> pd.DataFrame:
    scores = run.scores(condition)
    if not (part := {key: value for key, value in part.items() if value != WHOLE}):
        return scores
    chosen = (_cells(run, scores, [*part]) == pd.Series(part)).all(axis=1)
    return _resampled_by_clips_if_alone(scores, chosen)


def figures_by(run: RunFolder, columns: Sequence[str]) -> Iterator[tuple[Part, dict[str, Any]]]:
    """Rows like those of `results.csv`: the whole's, and then each part's."""
    yield from ((dict.fromkeys(columns, WHOLE), row) for row in run.results())
    prior = float(run.record["settings"].get("task.target_prior", 0.01))
    for condition in run.record["trials"] if columns else ():
        cells = _cells(run, scores := run.scores(condition), columns)
        for values, rows in cells[~_is_other_speech(scores)].groupby([*columns]):
            own = _resampled_by_clips_if_alone(scores, scores.index.isin(rows.index))
            if "target" in own and own["target"].nunique() < 2:
                continue
            for row in measure(trials_of(run.record["kind"], own, prior)).to_dict("records"):
                yield dict(zip(columns, values, strict=True)), row | {"condition": condition}


def _cells(run: RunFolder, scores: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    known = run.attributes().set_index("utterance").reindex(scores["utterance"])
    known = known.set_axis(scores.index).assign(**{x: scores[x] for x in _OF_TRIALS if x in scores})
    return known.reindex(columns=[*columns]).fillna("").astype(str).replace("", UNSTATED)


def _is_other_speech(scores: pd.DataFrame) -> pd.Series:
    return scores.get("stream", pd.Series("", scores.index)) == "speech"


def _resampled_by_clips_if_alone(scores: pd.DataFrame, chosen: Any) -> pd.DataFrame:
    """One speaker's interval is over their clips. A spotter's other speech is in every part."""
    is_alone = scores.loc[chosen, "speaker"].nunique() == 1 and "take" not in scores
    own = scores[chosen | _is_other_speech(scores)]
    return own.assign(take=own["utterance"]) if is_alone else own
