"""Each speaker's errors, and the speakers who have far more than the rest."""

import pandas as pd
from scipy import special

from sorilab.results.alarms import Alarms
from sorilab.results.decisions import Decisions
from sorilab.results.operating_points import threshold_for

_MORE_POINTS, _MORE_TIMES, _CHANCE, _MOST_NAMED = 30, 3, 0.001, 3


def errors_by_speaker(kind: str, scores: pd.DataFrame) -> pd.DataFrame:
    """Columns speaker, errors and trials. In verification, misses at equal errors."""
    if kind == "spotting":
        return Alarms(scores).errors_by_speaker()
    if kind != "verification":
        return Decisions(scores, words=kind == "recognition").errors_by_speaker()
    if "fold" in scores:
        # Each fold's model has a scale of its own, and so needs a threshold of its own.
        folds = (own.drop(columns="fold") for _, own in scores.groupby("fold"))
        return pd.concat((errors_by_speaker(kind, own) for own in folds), ignore_index=True)
    targets, impostors = (scores[scores["target"] == x] for x in (1, 0))
    threshold = threshold_for(targets["score"].to_numpy(), impostors["score"].to_numpy(), None)
    missed = (targets["score"] <= threshold).groupby(targets["speaker"])
    return pd.DataFrame({"errors": missed.sum(), "trials": missed.size()}).reset_index()


def outlying_speakers(table: pd.DataFrame) -> list[tuple[str, float, float]]:
    """The worst few, each with their error rate and the others', in percent."""
    found, errors, trials = [], table["errors"].sum(), table["trials"].sum()
    for speaker, own, count in table[["speaker", "errors", "trials"]].itertuples(index=False):
        if count == trials or not own or not speaker:
            continue
        rate, rest = own / count, (errors - own) / (trials - count)
        chance = special.bdtrc(min(own, count) - 1, count, min(max(rest, 1 / trials), 1))
        if (
            rate > max(rest + _MORE_POINTS / 100, _MORE_TIMES * rest)
            and chance * len(table) < _CHANCE
        ):
            found.append((speaker, 100 * rate, 100 * rest))
    return sorted(found, key=lambda each: -each[1])[:_MOST_NAMED]
