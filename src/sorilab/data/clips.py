"""Examples with their frames, computed once and kept on disk."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sorilab.cache import Shelf, fingerprint
from sorilab.data.example import Example
from sorilab.frontends.frontend import Frontend, level_db
from sorilab.ordering import distinct
from sorilab.sound.channels import Channel, to_mono
from sorilab.terminal import progress
from sorilab.threads import chunked, map_threads

_EXAMPLES_PER_BATCH = 32


@dataclass(frozen=True, eq=False)
class Clip:
    """An example after the front-end."""

    example: Example
    frames: np.ndarray
    """[time, size]"""
    analysis: np.ndarray
    """[time, n + 1], before `Frontend.finish`."""

    @property
    def length(self) -> int:
        return len(self.frames)

    @property
    def level(self) -> np.ndarray:
        """Each frame's level in decibels, with the loudest at 0."""
        return level_db(self.analysis)


def make_clips(examples: Sequence[Example], frontend: Frontend, channel: Channel) -> list[Clip]:
    """Run the front-end on each example that the cache does not already hold."""
    shelf = Shelf("features", fingerprint(frontend.cache_key(), channel))
    by_key = {each.key: each for each in examples}
    with shelf.lock():
        analyses = {key: _decode(entry) for key in by_key if (entry := shelf.read(key))}
        missing = [each for key, each in by_key.items() if key not in analyses]
        with progress("Computing features", len(missing)) as advance:

            def compute(batch: Sequence[Example]) -> None:
                rate = frontend.rate
                waveforms = [to_mono(each.render(rate), rate, channel) for each in batch]
                for each, analysis in zip(batch, frontend.analyse_batch(waveforms), strict=True):
                    analyses[each.key] = analysis
                    shelf.write(each.key, _encode(analysis))
                advance(len(batch))

            map_threads(compute, chunked(missing, _EXAMPLES_PER_BATCH))
    return [clip_of(each, analyses[each.key], frontend) for each in examples]


def clip_of(example: Example, analysis: np.ndarray, frontend: Frontend) -> Clip:
    frames = frontend.finish(analysis)
    if frames.shape[1] == analysis.shape[1] - 1 and np.array_equal(frames, analysis[:, :-1]):
        # Nothing was added, so one copy serves for both.
        frames = analysis[:, :-1]
    return Clip(example, frames, analysis)


def grouped(clips: Iterable[Clip], label: Callable[[Example], str]) -> dict[str, list[Clip]]:
    """The clips of each label, with the labels in natural order."""
    groups: dict[str, list[Clip]] = {}
    for clip in clips:
        groups.setdefault(label(clip.example), []).append(clip)
    return {name: groups[name] for name in distinct(groups)}


def _encode(analysis: np.ndarray) -> bytes:
    return np.array(analysis.shape, "<i4").tobytes() + analysis.astype("<f4").tobytes()


def _decode(entry: memoryview) -> np.ndarray:
    return np.frombuffer(entry, "<f4", offset=8).reshape(np.frombuffer(entry, "<i4", 2))
