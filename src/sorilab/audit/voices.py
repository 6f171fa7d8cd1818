"""Clips under the wrong speaker, and one voice under two names."""

from collections.abc import Iterator, Sequence

import numpy as np

from sorilab.audit.learning import clips_by, enrolled, learnt
from sorilab.cache import fingerprint
from sorilab.corpora import Utterance
from sorilab.data import Clip, Goal
from sorilab.data.clips import grouped
from sorilab.frontends import Mfcc
from sorilab.models import GmmUbm
from sorilab.ordering import distinct, thinned
from sorilab.results.findings import SAME_VOICE, WRONG_SPEAKER, Finding

_FOLDS, _FEWEST_CLIPS, _FEWEST_SPEAKERS, _FEWEST_FRAMES = 3, 4, 3, 10
_MOST_BACKGROUND_CLIPS = 1500
# On a scale from the usual stranger's score, 0, to a speaker's usual own, 1.
_LIKE_ANOTHER, _UNLIKE_OWN, _ONE_VOICE = 0.65, 0.3, 0.8
_LEAST_GAIN = 0.05
"""Of another speaker's model over the background, in nats a frame."""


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
            f"Voices were not checked: that takes {_FEWEST_SPEAKERS} of {_FEWEST_CLIPS} clips."
        )
        return []
    if few := len({each.speaker for each in utterances} - {"", *speakers}):
        notes.append(f"{few} speaker(s) with under {_FEWEST_CLIPS} clips were not checked.")
    clips = [
        x
        for own in speakers.values()
        for x in sorted(own, key=lambda x: fingerprint(x.example.name))
    ]
    sample = thinned(clips, _MOST_BACKGROUND_CLIPS)
    ubm = learnt(GmmUbm(mixtures=64, epochs=16, relevance=8), frontend, Goal("speaker"), sample, {})
    scores = np.empty((len(clips), len(speakers)))
    for fold in range(_FOLDS):
        others = [clip for index, clip in enumerate(clips) if index % _FOLDS != fold]
        scores[fold::_FOLDS] = enrolled(ubm, others).score(clips[fold::_FOLDS])
    names = distinct(speakers)
    owners = np.array([names.index(clip.example.speaker) for clip in clips])
    likeness = _likeness(scores, owners)
    duplicates = _duplicates(likeness, owners)
    strays = _strays(clips, names, likeness, scores, owners, duplicates)
    return [*_same_voices(clips, names, duplicates), *strays]


def _likeness(scores: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """[clips, speakers]: 0 is the usual stranger's score against a speaker, and 1 their own."""
    own = owners[:, None] == np.arange(scores.shape[1])
    strangers, usual = (np.nanmedian(np.where(x, scores, np.nan), axis=0) for x in (~own, own))
    # A speaker whom their own model barely knows would make everyone look like them.
    reach = np.maximum(usual - strangers, max(np.median(usual - strangers), 1e-6) * 0.7)
    return (scores - strangers) / reach


def _duplicates(likeness: np.ndarray, owners: np.ndarray) -> dict[int, tuple[int, float]]:
    """The later of two names whose clips each suit the other's model, with the earlier."""
    usual = np.array([np.median(likeness[owners == x], axis=0) for x in range(likeness.shape[1])])
    mutual = np.tril(np.minimum(usual, usual.T), -1)
    found: dict[int, tuple[int, float]] = {}
    for later in np.flatnonzero(mutual.max(axis=1) > _ONE_VOICE).tolist():
        earlier = int(mutual[later].argmax())
        found[later] = found.get(earlier, (earlier,))[0], float(mutual[later].max())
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
    scores: np.ndarray,
    owners: np.ndarray,
    duplicates: dict[int, tuple[int, float]],
) -> Iterator[Finding]:
    for clip, row, ratios, owner in zip(clips, likeness, scores, owners, strict=True):
        best, each = int(row.argmax()), clip.example
        # Among few speakers, an unusual voice has Gaussians to itself. Others' models leave those
        # as they were, and so suit it no worse than the background does, but no better either.
        if row[best] > _LIKE_ANOTHER and row[owner] < _UNLIKE_OWN and ratios[best] > _LEAST_GAIN:
            name, score = (
                names[duplicates.get(best, (best,))[0]],
                float(np.tanh(row[best] - row[owner])),
            )
            if name != each.speaker:
                yield Finding(each.name, each.speaker, each.text, WRONG_SPEAKER, name, score)
