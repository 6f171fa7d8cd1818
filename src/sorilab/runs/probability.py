"""Learning, on validation data, how often an answer of each confidence is right."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

from sorilab.data import Clip
from sorilab.data.word_streams import WordStreams, single_words
from sorilab.runs.system import System
from sorilab.runtime.ordering import thinned
from sorilab.runtime.probability import Odds
from sorilab.runtime.rejection import REJECTED, is_none

_FEWEST_WORDS, _MOST_WORDS, _MOST_CLIPS = 60, 300, 1000
# Of what a listener hears between pauses, this share is taken to be other words.
_OTHER_SHARE = 0.15
_LEAST_PROBABILITY, _MOST_LOST = 0.5, 0.05
_LEAST_SLOPE = 0.05


class Calibrated(NamedTuple):
    odds: Odds | None = None
    listen_threshold: float | None = None


def on_validation(system: System, held_out: Sequence[Clip]) -> Calibrated:
    """Single words are played in streams, among made-up words. Other clips are as they are."""
    words, limits = single_words([clip.example for clip in held_out]), system.surroundings.words
    in_streams = (
        limits and not system.model.decodes_sentences and any(not is_none(x.text) for x in words)
    )
    clips = thinned(held_out, _MOST_CLIPS)
    if limits and in_streams:
        random = np.random.default_rng(system.config.data.get("seed", 0))
        count = min(max(len(words), _FEWEST_WORDS), _MOST_WORDS)
        streams = WordStreams(words, limits, system.config.audio.channel, random)
        clips = system.clips(streams.lessons(count, count // 2))
    clips = [clip for clip in clips if clip.length >= system.model.shortest_clip()]
    if not clips:
        return Calibrated()
    said, heard = (
        np.array([system.task.goal.label(x.example) for x in clips]),
        np.array(system.answers(clips)),
    )
    confidences = system.task.confidences(system.model, system.compensation.prepared(clips))
    weights, others = np.ones(len(clips)), np.array([*map(is_none, said)])
    if in_streams and others.any():
        weights[others] = _OTHER_SHARE / (1 - _OTHER_SHARE) * (~others).sum() / others.sum()
    answered = (heard != "") & (confidences > REJECTED)
    right = (said == heard)[answered]
    if not right.any():
        return Calibrated()
    odds = fit_odds(confidences[answered], right, weights[answered])
    if not in_streams:
        return Calibrated(odds)
    highest = np.quantile(confidences[answered][right], _MOST_LOST, method="lower")
    return Calibrated(
        odds, min(odds.confidence_at(_LEAST_PROBABILITY), float(np.nextafter(highest, -np.inf)))
    )


def of_a_spotter(validation: pd.DataFrame) -> Odds | None:
    """From each phrase's best window, and each window of other speech in which a phrase leads."""
    said = validation[validation["stream"] == "phrase"]
    best = said.loc[said.groupby(["condition", "utterance"])["score"].idxmax()]
    rows = pd.concat([best, validation[validation["stream"] == "speech"]])
    rows = rows[
        (rows["score"] > 0) | ((rows["stream"] == "phrase") & (rows["score"] > REJECTED / 2))
    ]
    right = (rows["hypothesis"] == rows["reference"]).to_numpy()
    return fit_odds(rows["score"].to_numpy(), right, np.ones(len(rows))) if right.any() else None


def fit_odds(confidences: np.ndarray, right: np.ndarray, weights: np.ndarray) -> Odds:
    """Logistic regression, on Platt's targets: short of 0 and 1, as few answers prove little."""
    scale = float(np.median(np.abs(confidences))) or 1.0
    inputs = np.column_stack([np.arcsinh(confidences / scale), np.ones(len(right))])
    goods, bads = weights[right].sum(), weights[~right].sum()
    wanted = np.where(right, (goods + 1) / (goods + 2), 1 / (bads + 2))

    def loss(line: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds = inputs @ line
        cost = weights @ (np.logaddexp(0, log_odds) - wanted * log_odds)
        return cost, inputs.T @ (weights * (expit(log_odds) - wanted))

    found = minimize(loss, [1, 0], jac=True, bounds=[(_LEAST_SLOPE, None), (None, None)])
    return Odds(scale, *found.x.tolist())
