"""Learn the ready verifier's back-end from the shared corpora, and write it into the package."""

import argparse
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
from material import material
from sklearn.linear_model import LinearRegression, LogisticRegression

from sorilab.runtime.cosines import unit
from sorilab.runtime.voiceprints import BACKEND_FILE, ReadyBackend, narrowness, qualities

# Of the covariance between places, and of the identity, beside that within speakers.
BETWEEN_PLACES, IDENTITY = 2, 8
# Beside trials as recorded: the weight of those in a simulated place, and of those across places.
SIMULATED, ACROSS = 0.2, 0.1
_MOST_IMPOSTORS = 4000


def learn(table: pd.DataFrame) -> ReadyBackend:
    """Each corpus's trials are scored under a whitening that was learnt from the others."""
    rows = []
    for corpus in table["corpus"].unique():
        is_own = table["corpus"] == corpus
        rows += _weighted_trials(table[is_own], _whitening(table[~is_own]))
    found, cosines, targets, weights = map(np.concatenate, zip(*rows, strict=True))
    line = LogisticRegression(C=1e6, fit_intercept=False, solver="newton-cholesky").fit(
        np.hstack([found * cosines[:, None], found]), targets, weights
    )
    usual = LinearRegression(fit_intercept=False)
    usual.fit(found[targets], cosines[targets], weights[targets])
    whitened = _whitening(table)
    return ReadyBackend(
        whitened.centres, whitened.whitening, *np.split(line.coef_[0], 2), usual.coef_
    )


def frames_of(table: pd.DataFrame) -> np.ndarray:
    return np.stack(table["frame"]).astype(float)


def _whitening(table: pd.DataFrame) -> ReadyBackend:
    """It plays down the directions in which one speaker varies, and those in which places do."""
    frames = frames_of(table)
    embeddings, narrow = unit(frames[:, :-2]), narrowness(frames)
    weights = 1 / table.groupby("corpus")["speaker"].transform("size").to_numpy()
    shares = np.column_stack([1 - narrow, narrow])
    centres = LinearRegression(fit_intercept=False).fit(shares, embeddings, weights).coef_.T
    centred = pd.DataFrame(embeddings - shares @ centres)
    corpus, speaker, place = (table[x].to_numpy() for x in ("corpus", "speaker", "place"))
    offsets = (centred - centred.groupby([corpus, speaker]).transform("mean")).to_numpy()
    within = np.cov(offsets.T, aweights=weights)
    places = centred.groupby([corpus, place]).mean().to_numpy()
    spread = within + BETWEEN_PLACES * places.T @ places / len(places)
    variances, axes = np.linalg.eigh(spread)
    whitening = axes / np.sqrt(variances + IDENTITY * variances.mean())
    return ReadyBackend(centres.astype("f"), whitening.astype("f"), *[np.empty(0)] * 3)


def _weighted_trials(own: pd.DataFrame, backend: ReadyBackend) -> Iterator[tuple[np.ndarray, ...]]:
    """Qualities, cosines, truths and weights. True and false claims weigh the same in all."""
    random = np.random.default_rng(0)
    for place, enrol in own[own["side"] == "enrol"].groupby("place"):
        for other, test in own[own["side"] == "test"].groupby("place"):
            if place not in (other, "recorded"):
                continue
            pair = frames_of(test), frames_of(enrol)
            found = np.stack(qualities(*pair), axis=-1)
            cosines = backend.cosines(*pair)
            same = test["speaker"].to_numpy()[:, None] == enrol["speaker"].to_numpy()
            # Other draws of a speaker may hold the same recordings.
            targets = test["draw"].to_numpy()[:, None] == enrol["draw"].to_numpy()
            some = ~same & (random.random(same.shape) < _MOST_IMPOSTORS / (~same).sum())
            weight = 1 if other == "recorded" else SIMULATED if place == other else ACROSS
            for kept in (targets, some):
                weights = np.full(kept.sum(), 1000 * weight / kept.sum())
                yield found[kept], cosines[kept], targets[kept], weights


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/ready_verifier"))
    np.savez(BACKEND_FILE, **asdict(learn(material(parser.parse_args().out / "material"))))
