"""Whether audio sounds like a run's own: by its spectrum in speech and in pauses."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sorilab.cache import fingerprint
from sorilab.corpora.example import Example
from sorilab.runtime import surroundings

_MOST_SPEAKERS, _CLIPS_PER_SPEAKER, _FEWEST_SPEAKERS = 60, 5, 4
# Few speakers show few of the directions in which recordings differ.
_SHRINKAGE = 0.2
# In deviations of the log distance. One clip is mostly its word, so it gets more room.
_SPEAKER_LIMIT, _CLIP_LIMIT = 3.0, 3.5
_FEWEST_CLIPS_FOR_A_SPEAKER = 3
_MORE_ENROLMENT = 2.5


def seconds_of(examples: Sequence[Example]) -> float:
    return sum(surroundings.seconds_of(each) for each in examples if not each.original)


@dataclass(frozen=True)
class Acoustics:
    """Where a corpus's speakers lie among profiles, and how far one may lie from the rest."""

    centre: np.ndarray
    whitening: np.ndarray
    speaker_limit: float
    clip_limit: float
    most_seconds: float = math.inf
    """Of an enrolment. The more that a model has heard, the higher everyone scores against it."""

    @classmethod
    def of(
        cls,
        enrol: Sequence[Example],
        others: Sequence[Example],
        profiles: Callable[[Sequence[Example]], np.ndarray],
    ) -> Self | None:
        """None if there are too few speakers to say what is usual."""
        by_speaker = defaultdict(list)
        for each in sorted([*enrol, *others], key=lambda each: fingerprint(each.name)):
            if each.speaker and not each.original:
                by_speaker[each.speaker].append(each)
        chosen = [by_speaker[x][:_CLIPS_PER_SPEAKER] for x in sorted(by_speaker, key=fingerprint)]
        if len(chosen := chosen[:_MOST_SPEAKERS]) < _FEWEST_SPEAKERS:
            return None
        rows = profiles([each for own in chosen for each in own])
        clips = np.split(rows, np.cumsum([len(own) for own in chosen])[:-1])
        means, deviation = np.array([own.mean(axis=0) for own in clips]), rows.std(axis=0) + 1e-6
        of_speakers: list[float] = []
        of_clips: list[float] = []
        for index, own in enumerate(clips):
            rest = cls(*_fit(np.delete(means, index, axis=0), deviation), 0, 0)
            of_speakers.append(rest.distance(means[index]))
            of_clips += map(rest.distance, own)
        limits = _limit(of_speakers, _SPEAKER_LIMIT), _limit(of_clips, _CLIP_LIMIT)
        heard: dict[str, float] = defaultdict(float)
        for each in enrol:
            heard[each.speaker] += seconds_of([each])
        most = _MORE_ENROLMENT * float(np.quantile([*heard.values()], 0.9))
        return cls(*_fit(means, deviation), *limits, most)

    def distance(self, profile: np.ndarray) -> float:
        return float(np.linalg.norm((profile - self.centre) @ self.whitening))

    def novelty(self, own: np.ndarray) -> float:
        """Of one speaker's profiles, [clips, size]: their distance, as a share of the limit."""
        enough = len(own) >= _FEWEST_CLIPS_FOR_A_SPEAKER
        return self.distance(own.mean(axis=0)) / (self.speaker_limit if enough else self.clip_limit)

    def is_unlike(self, own: np.ndarray) -> bool:
        return self.novelty(own) > 1


def _fit(means: np.ndarray, deviation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    variances, axes = np.linalg.eigh(np.cov((means / deviation).T))
    return means.mean(axis=0), axes / np.sqrt(variances + _SHRINKAGE) / deviation[:, None]


def _limit(distances: Sequence[float], deviations: float) -> float:
    logs = np.log(np.maximum(distances, 1e-9))
    # A mean and a deviation from few values are themselves uncertain.
    return float(np.exp(logs.mean() + deviations * (1 + 2 / len(logs)) * logs.std(ddof=1)))
