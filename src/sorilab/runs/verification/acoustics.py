"""Whether audio sounds like a run's own: by its spectrum in speech and in pauses."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sorilab.cache import fingerprint
from sorilab.data import Clip, Example, surroundings
from sorilab.data.clips import make_clips
from sorilab.frontends import Mfcc
from sorilab.models.scaling import is_loud
from sorilab.ordering import thinned
from sorilab.runs.system import System

_MOST_SPEAKERS, _CLIPS_PER_SPEAKER, _FEWEST_SPEAKERS = 60, 5, 4
_MOST_CLIPS_HEARD = 20
_QUIET_SHARE = 0.2
# Few speakers show few of the directions in which recordings differ.
_SHRINKAGE = 0.2
# In deviations of the log distance. One clip is mostly its word, so it gets more room.
_SPEAKER_LIMIT, _CLIP_LIMIT = 3.0, 3.5
_FEWEST_CLIPS_FOR_A_SPEAKER = 3
_MORE_ENROLMENT = 2.5


def profiles(examples: Sequence[Example], system: System) -> np.ndarray:
    """[examples, size]. They do not depend on the model, or on the level."""
    frontend = Mfcc(sample_rate=system.frontend.rate)
    return np.array([*map(_profile, make_clips(examples, frontend, system.config.audio.channel))])


def speaker_profiles(examples: Sequence[Example], system: System) -> np.ndarray:
    """Of enough of one speaker's recordings to know them by."""
    own = [each for each in examples if not each.original]
    return profiles(thinned(own, _MOST_CLIPS_HEARD), system)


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
    def of(cls, enrol: Sequence[Example], others: Sequence[Example], system: System) -> Self | None:
        """None if there are too few speakers to say what is usual."""
        by_speaker = defaultdict(list)
        for each in sorted([*enrol, *others], key=lambda each: fingerprint(each.name)):
            if each.speaker and not each.original:
                by_speaker[each.speaker].append(each)
        chosen = [by_speaker[x][:_CLIPS_PER_SPEAKER] for x in sorted(by_speaker, key=fingerprint)]
        if len(chosen := chosen[:_MOST_SPEAKERS]) < _FEWEST_SPEAKERS:
            return None
        rows = profiles([each for own in chosen for each in own], system)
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


def _profile(clip: Clip) -> np.ndarray:
    if not clip.length:
        return np.zeros(3 * clip.frames.shape[1] + 1)
    speech, level = clip.frames[is_loud(clip)], clip.level
    quiet = level <= np.quantile(level, _QUIET_SHARE)
    spectra = (
        speech.mean(axis=0),
        clip.frames[quiet].mean(axis=0),
        np.log(speech.std(axis=0) + 0.01),
    )
    return np.append(np.concatenate(spectra), level[quiet].mean()).astype(float)


def _fit(means: np.ndarray, deviation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    variances, axes = np.linalg.eigh(np.cov((means / deviation).T))
    return means.mean(axis=0), axes / np.sqrt(variances + _SHRINKAGE) / deviation[:, None]


def _limit(distances: Sequence[float], deviations: float) -> float:
    logs = np.log(np.maximum(distances, 1e-9))
    # A mean and a deviation from few values are themselves uncertain.
    return float(np.exp(logs.mean() + deviations * (1 + 2 / len(logs)) * logs.std(ddof=1)))
