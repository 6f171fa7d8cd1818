"""Examples with their frames, computed once and kept on disk."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sorilab.configuration.user_code import NO_FILE, class_digest
from sorilab.corpora.processes import are_shipped, for_batches
from sorilab.data import streaming
from sorilab.frontends.frontend import Frontend
from sorilab.frontends.raw import Raw
from sorilab.frontends.spectra import level_db
from sorilab.frontends.spectral import Spectral
from sorilab.runtime.audio.channels import Channel, to_mono
from sorilab.runtime.audio.examples import Example
from sorilab.runtime.cache import HEADER_BYTES, DiskCache, fingerprint
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.ordering import distinct
from sorilab.runtime.terminal import progress
from sorilab.runtime.threads import chunked

_SHAPE_BYTES, _CLIPS_AT_ONCE = 8, 32
_SMALL_ENOUGH_TO_HOLD = 8


@dataclass(frozen=True)
class StoredRows:
    """A half-precision array that stays in its cache entry. Slicing reads only those rows."""

    path: Path
    shape: tuple[int, ...]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(len(self))
        with self.path.open("rb", buffering=0) as file:
            file.seek(HEADER_BYTES + _SHAPE_BYTES + 2 * start * self.shape[1])
            content = file.read(2 * (stop - start) * self.shape[1])
        return np.frombuffer(content, "<f2").reshape(-1, self.shape[1])


@dataclass(frozen=True, eq=False)
class Clip:
    """An example after the front-end."""

    example: Example
    frames: np.ndarray
    """[time, size]. A corpus's waveforms are `StoredRows`, so that memory does not grow with it."""
    analysis: np.ndarray
    """What the cache holds, before `Frontend.finish`."""
    levels: Callable[[np.ndarray], np.ndarray] = level_db

    @property
    def length(self) -> int:
        return len(self.frames)

    @property
    def level(self) -> np.ndarray:
        """Each frame's level in decibels, with the loudest at 0."""
        return self.levels(self.analysis)

    @property
    def rows(self) -> Any:
        """`frames`, for one who keeps them: nothing is read from disk until they are sliced."""
        return self.frames


@dataclass(frozen=True, slots=True)
class _StoredFrames:
    """Frames whose analysis stays in its cache entry, and is read and finished at each use."""

    cache: DiskCache
    key: str
    shape: tuple[int, ...]
    frontend: Frontend
    held: np.ndarray | None = None

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> np.ndarray:
        return (self.frontend.finish(self.analysis()) if self.held is None else self.held)[rows]

    def analysis(self) -> np.ndarray:
        if (entry := self.cache.read(self.key)) is None:
            raise UserError(f"{self.cache.folder} was cleared or damaged in the run; start again.")
        return _analysis_in(entry, self.frontend.cache_type)


class _StoredClip(Clip):
    """A clip of a corpus that is too large to be held in memory."""

    _stored: _StoredFrames

    def __init__(self, example: Example, stored: _StoredFrames) -> None:
        object.__setattr__(self, "example", example)
        object.__setattr__(self, "_stored", stored)
        object.__setattr__(self, "levels", stored.frontend.frame_levels)

    frames = property(lambda self: self._stored[:])
    analysis = property(lambda self: self._stored.analysis())
    length = property(lambda self: len(self._stored))
    rows = property(lambda self: self._stored)


class ClipTable:
    """The clip of each example. An example that was skipped has none."""

    def __init__(self, clips: Iterable[Clip]) -> None:
        self._clips = {id(clip.example): clip for clip in clips}

    def __iter__(self) -> Iterator[Clip]:
        return iter(self._clips.values())

    def of(self, examples: Iterable[Example]) -> list[Clip]:
        return [self._clips[id(example)] for example in examples if id(example) in self._clips]


def make_clips(examples: Sequence[Example], frontend: Frontend, channel: Channel) -> list[Clip]:
    """Run the front-end on each example that the cache does not already hold.

    Once `MOST_BYTES_IN_MEMORY` are held, further clips read their frames from the cache.
    """
    if not all(each.is_cacheable for each in examples) or class_digest(type(frontend)) == NO_FILE:
        return _clips_in_memory(examples, frontend, channel)
    cache = DiskCache(
        "features", fingerprint(frontend.cache_key(), channel if frontend.frame_based else None)
    )
    by_key = {example.key: example for example in examples}
    precision = frontend.cache_type if frontend.frame_based else "<f2"

    # Slopes and curvatures can make the frames three times the size of their analysis.
    # So can turning half precision into whole.
    growth = sum(getattr(frontend, x, 0) for x in ("delta", "delta_delta"))
    room = streaming.MOST_BYTES_IN_MEMORY // (1 + growth + 2 * (precision == "<f2"))

    def opened(key: str, entry: bytes | memoryview) -> Any:
        nonlocal room
        if not frontend.frame_based:
            return StoredRows(cache.folder / key, _shape_in(entry))
        analysis, room = _analysis_in(entry, precision), room - len(entry)
        if room < 0:
            return _StoredFrames(cache, key, frontend.finish(analysis).shape, frontend)
        return analysis

    def receive(batch: Sequence[Example], entries: Sequence[bytes]) -> None:
        for each, entry in zip(batch, entries, strict=True):
            analyses[each.key] = opened(each.key, entry)
        advance(len(batch))

    with cache.lock():
        analyses = {key: opened(key, entry) for key in by_key if (entry := cache.read(key))}
        missing = [each for key, each in by_key.items() if key not in analyses]
        compute = partial(_cached_analyses, cache, frontend, channel, precision)
        parts = [frontend, *(x for each in missing for x in (each, *each.sources, *each.effects))]
        # An encoder's work is not Python's, and each process would need its weights.
        in_processes = isinstance(frontend, Spectral | Raw) and are_shipped(parts)
        with progress("Computing features", len(missing)) as advance:
            for_batches(compute, missing, receive, in_processes)
    return [clip_of(example, analyses[example.key], frontend) for example in examples]


def _cached_analyses(
    cache: DiskCache, frontend: Frontend, channel: Channel, precision: str, batch: Sequence[Example]
) -> list[bytes]:
    """Write each example's entry, and return them."""
    entries = [
        np.array(each.shape, "<i4").tobytes() + each.astype(precision).tobytes()
        for each in analyse(batch, frontend, channel)
    ]
    for example, entry in zip(batch, entries, strict=True):
        cache.write(example.key, entry)
    return entries


def _clips_in_memory(
    examples: Sequence[Example], frontend: Frontend, channel: Channel
) -> list[Clip]:
    """A recording that was handed over keeps its analyses, as enrolling needs each many times."""
    places = [
        (getattr(example.sources[0], "memo", {}), (frontend, frontend.rate, channel, example.key))
        for example in examples
    ]
    missing = [index for index, (memo, key) in enumerate(places) if key not in memo]
    for batch in chunked(missing, _CLIPS_AT_ONCE):
        analyses = analyse([examples[index] for index in batch], frontend, channel)
        for index, analysis in zip(batch, analyses, strict=True):
            places[index][0][places[index][1]] = analysis
    return [
        clip_of(x, memo[key], frontend) for x, (memo, key) in zip(examples, places, strict=True)
    ]


def _shape_in(entry: bytes | memoryview) -> tuple[int, ...]:
    return tuple(np.frombuffer(entry, "<i4", 2).tolist())


def _analysis_in(entry: bytes | memoryview, precision: str) -> np.ndarray:
    return np.frombuffer(entry, precision, offset=_SHAPE_BYTES).reshape(_shape_in(entry))


def analyse(examples: Sequence[Example], frontend: Frontend, channel: Channel) -> list[np.ndarray]:
    """Render the examples and analyse them, without the cache."""
    waveforms = [rendered(example, frontend) for example in examples]
    if frontend.frame_based:
        waveforms = [to_mono(waveform, frontend.rate, channel) for waveform in waveforms]
        silent = [x.name for x, mono in zip(examples, waveforms, strict=True) if not np.ptp(mono)]
        refuse_if_any(silent, f"Silent with audio.channel={channel}", "Choose another channel.")
    return [np.asarray(each, np.float32) for each in frontend.analyses(waveforms)]


def rendered(example: Example, frontend: Frontend) -> np.ndarray:
    """At the front-end's rate, unless that takes the audio for faster or slower than it is."""
    if not (stated := example.sources[0].audio.rate if example.sources else 0):
        return example.render(frontend.rate)
    return example.render(round(frontend.rate * stated / frontend.assumed_rate(stated)))


def clip_of(example: Example, analysis: np.ndarray, frontend: Frontend) -> Clip:
    if isinstance(analysis, _StoredFrames):
        return _StoredClip(example, analysis)
    frames = frontend.finish(analysis)
    alike = frames.shape[1] + 1 == analysis.shape[1] and frames.dtype == analysis.dtype
    if alike and np.array_equal(frames, analysis[:, :-1]):
        # Nothing was added, so one copy serves for both.
        frames = analysis[:, :-1]
    return Clip(example, frames, analysis, frontend.frame_levels)


def refinished(clip: Clip, frontend: Frontend) -> Clip:
    """The clip after its front-end has been fitted."""
    if isinstance(clip, _StoredClip):
        frames = clip.frames
        # Projected frames are small beside their analysis, and slow to make again.
        held = frames if frames.shape[1] * _SMALL_ENOUGH_TO_HOLD < clip.rows.shape[1] else None
        return _StoredClip(clip.example, replace(clip.rows, shape=frames.shape, held=held))
    return clip_of(clip.example, clip.analysis, frontend)


def frames_of(clips: Sequence[Clip]) -> Sequence[np.ndarray]:
    """Each clip's frames, without reading them all at once."""
    return streaming.LazyMap(lambda clip: clip.frames, clips)


def too_short(clip: Clip, needed: int) -> str:
    return f"{clip.example.name}: too short, {clip.length} frames where the model needs {needed}"


def grouped(clips: Iterable[Clip], label: Callable[[Example], str]) -> dict[str, list[Clip]]:
    """The clips of each label, with the labels in natural order."""
    groups: dict[str, list[Clip]] = {}
    for clip in clips:
        groups.setdefault(label(clip.example), []).append(clip)
    return {name: groups[name] for name in distinct(groups)}
