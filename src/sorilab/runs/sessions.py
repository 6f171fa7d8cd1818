"""Marking each trial by whether it shares a session, or a device, with what it is tested on."""

from collections import defaultdict

import numpy as np
import pandas as pd

from sorilab.data import Example, Goal
from sorilab.data.splits import Condition


def with_sessions(trials: pd.DataFrame, condition: Condition, goal: Goal) -> pd.DataFrame:
    """Add `same_session` and `same_device`, where the corpus has those: 1, 0, or NaN if unknown.

    A clip is set against the claimed speaker's enrolment, or its own speaker's; and for words,
    against all the training speech.
    """
    voices = condition.listed.speakers if condition.listed else {}
    for kind in ("session", "device"):
        tested = {each.name: _labels(each, kind, {}) for each in condition.examples}
        if not any(tested.values()):
            continue
        enrolled: dict[str, set[tuple[str, str]]] = defaultdict(set)
        for each in condition.enrol:
            enrolled[each.speaker if goal.enrols else ""] |= _labels(each, kind, voices)
        column = next(x for x in ("enrolment", "claimed", "speaker") if x in trials)
        classes = trials[column] if goal.enrols else [""] * len(trials)
        trials[f"same_{kind}"] = [
            float(bool(tested[clip] & enrolled[name]))
            if tested[clip] and enrolled[name]
            else np.nan
            for clip, name in zip(trials["utterance"], classes, strict=True)
        ]
    return trials


def shared_sessions(trials: pd.DataFrame) -> str:
    """In which target trials enrolment and test are of one session: all, some, none or unknown."""
    targets = trials[trials["target"] == 1]
    same = targets.get("same_session", pd.Series(np.nan, targets.index))
    if (same == 1).any():
        return "all" if (same == 1).all() else "some"
    return "none" if (same == 0).all() else "unknown"


def _labels(example: Example, kind: str, voices: dict[str, str]) -> set[tuple[str, str]]:
    """`voices` says whose a trial list's enrolments are, which go by their recordings' names."""
    # Everybody may have a session "1".
    return {
        (voices.get(each.speaker, each.speaker) if kind == "session" else "", getattr(each, kind))
        for each in example.sources
        if getattr(each, kind)
    }
