"""Clips under the wrong speaker, and one voice under two names."""

from collections.abc import Iterator, Sequence

import numpy as np

from sorilab.apps.audit.learning import clips_by
from sorilab.corpora import Utterance
from sorilab.data import Clip, Goal
from sorilab.data.clips import grouped
from sorilab.frontends import Mfcc
from sorilab.results.findings import SAME_VOICE, WRONG_SPEAKER, Finding
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.ordering import distinct

_FOLDS, _FEWEST_CLIPS, _FEWEST_SPEAKERS, _FEWEST_FRAMES = 5, 4, 3, 10
_RANGE_DB, _PRIOR_FRAMES = 60, 800
# On a scale from the usual stranger's score, 0, to a speaker's usual own, 1.
_LIKE_ANOTHER, _LEAST_LEAD = 0.6, 0.5
_ONE_VOICE, _WEIGHT_OF_SPREAD, _WEIGHT_OF_CHANCE = 0.55, 0.3, 0.6


def wrong_speakers(utterances: Sequence[Utterance], notes: list[str]) -> list[Finding]:
    """Each clip is scored by speakers' models that were made without it."""
    frontend = Mfcc(order=24, bands=40, energy=True, delta=True)
    clips = [
        x
        for x in clips_by(frontend, utterances)
        if x.example.speaker and x.length >= _FEWEST_FRAMES
    ]
    speakers = {
        x: own
        for x, own in grouped(clips, Goal("speaker").label).items()
        if len(own) >= _FEWEST_CLIPS
    }
    if len(speakers) < _FEWEST_SPEAKERS:
        notes.append(
            f"Voices were not checked: that takes {_FEWEST_SPEAKERS} speakers, with "
            f"{_FEWEST_CLIPS} clips each."
        )
        return []
    if few := len({utterance.speaker for utterance in utterances} - {"", *speakers}):
        notes.append(f"{few} speaker(s) with under {_FEWEST_CLIPS} clips were not checked.")
    clips = [
        x
        for own in speakers.values()
        for x in sorted(own, key=lambda x: fingerprint(x.example.name))
    ]
    names = distinct(speakers)
    owners = np.array([names.index(clip.example.speaker) for clip in clips])
    speech = [each.frames[each.level.ravel() > -_RANGE_DB] for each in clips]
    likeness = _likeness(_held_out_scores(speech, owners), owners)
    # Deltas help to place one clip, but would part two names by their words.
    statics = [each[:, : each.shape[1] // 2] for each in speech]
    duplicates = _duplicates(_held_out_scores(statics, owners), owners)
    strays = _strays(clips, names, likeness, owners, duplicates)
    return [*_same_voices(clips, names, duplicates), *strays]


def _held_out_scores(speech: Sequence[np.ndarray], owners: np.ndarray) -> np.ndarray:
    """[clips, speakers], in nats a frame over a model of everyone.

    A voice is one Gaussian of full covariance. An adapted mixture would fail among few speakers:
    each has components to themselves, and others' models, which leave those alone, fit as well.
    """
    folds, size = np.arange(len(speech)) % _FOLDS, speech[0].shape[1] + 1
    sums = np.zeros((owners.max() + 1, _FOLDS, size, size))
    for frames, owner, place in zip(speech, owners, folds, strict=True):
        sums[owner, place] += _moments(frames)
    everyone = sums.sum(axis=(0, 1)) / len(speech) + 1e-6 * np.eye(size)
    prior = _PRIOR_FRAMES / np.median([*map(len, speech)])
    scores = np.empty((len(speech), len(sums)))
    for fold in range(_FOLDS):
        counts = np.bincount(owners[folds != fold], minlength=len(sums))[:, None, None]
        voices = (sums.sum(axis=1) - sums[:, fold] + prior * everyone) / (counts + prior)
        models = np.array([*voices, everyone])
        precisions, volumes = np.linalg.inv(models), np.linalg.slogdet(models)[1]
        for clip in np.flatnonzero(folds == fold).tolist():
            fits = -(np.tensordot(precisions, _moments(speech[clip])) + volumes) / 2
            scores[clip] = fits[:-1] - fits[-1]
    return scores


def _moments(frames: np.ndarray) -> np.ndarray:
    """The second ones. With a column of ones, they hold the mean too."""
    padded = np.column_stack([frames, np.ones(len(frames))])
    return padded.T @ padded / len(frames)


def _likeness(scores: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """[clips, speakers]: 0 is the usual stranger's score against a speaker, and 1 their own."""
    own = owners[:, None] == np.arange(scores.shape[1])
    strangers, usual = (np.nanmedian(np.where(x, scores, np.nan), axis=0) for x in (~own, own))
    # A speaker whom their own model barely knows would make everyone look like them.
    reach = np.maximum(usual - strangers, max(np.median(usual - strangers), 1e-6) * 0.7)
    return (scores - strangers) / reach


def _leads(scores: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[speakers, speakers]: by how much a pair's clips prefer their own models; and its spread."""
    groups = (scores[owners == x] for x in range(scores.shape[1]))
    leads = [own[:, [x]] - own for x, own in enumerate(groups)]
    means, variances = (np.array([f(lead, axis=0) for lead in leads]) for f in (np.mean, np.var))
    return (means + means.T) / 2, np.sqrt((variances + variances.T) / 2 + 1e-9)


def _duplicates(scores: np.ndarray, owners: np.ndarray) -> dict[int, tuple[int, float]]:
    """The later of two names whose models do not tell their clips apart, with the earlier.

    Their lead must be small beside a stranger's, and beside its own spread. It must be smaller
    still with few clips or many speakers, where some pair is close by chance.
    """
    (lead, spread), counts = _leads(scores, owners), np.bincount(owners)
    chance = np.log(len(counts)) / np.minimum.outer(counts, counts)
    gaps = _leads(_likeness(scores, owners), owners)[0] + _WEIGHT_OF_SPREAD * lead / spread
    gaps += _WEIGHT_OF_CHANCE * chance
    gaps[np.triu_indices(len(gaps))] = np.inf
    found: dict[int, tuple[int, float]] = {}
    for later in np.flatnonzero(gaps.min(axis=1) < _ONE_VOICE).tolist():
        earlier = int(gaps[later].argmin())
        found[later] = found.get(earlier, (earlier,))[0], 1 - float(gaps[later].min())
    return found


def _same_voices(
    clips: Sequence[Clip], names: list[str], duplicates: dict[int, tuple[int, float]]
) -> Iterator[Finding]:
    for each in (clip.example for clip in clips):
        if same := duplicates.get(names.index(each.speaker)):
            yield Finding(
                each.name, each.speaker, each.text, SAME_VOICE, names[same[0]], min(same[1], 1)
            )


def _strays(
    clips: Sequence[Clip],
    names: list[str],
    likeness: np.ndarray,
    owners: np.ndarray,
    duplicates: dict[int, tuple[int, float]],
) -> Iterator[Finding]:
    for clip, row, owner in zip(clips, likeness, owners, strict=True):
        best, each = int(row.argmax()), clip.example
        if row[best] > _LIKE_ANOTHER and row[best] - row[owner] > _LEAST_LEAD:
            name, score = (
                names[duplicates.get(best, (best,))[0]],
                float(np.tanh(row[best] - row[owner])),
            )
            if name != each.speaker:
                yield Finding(each.name, each.speaker, each.text, WRONG_SPEAKER, name, score)
