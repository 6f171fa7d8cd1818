"""Examples with their frames, computed once and kept on disk."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sorilab.configuration.user_code import NO_FILE, class_digest
from sorilab.corpora.processes import are_shipped, for_batches
from sorilab.data import streaming
from sorilab.data.packs import Entry, Packs
from sorilab.frontends.frontend import Frontend
from sorilab.frontends.raw import Raw
from sorilab.frontends.spectra import level_db
from sorilab.frontends.spectral import Spectral
from sorilab.runtime.audio.channels import Channel, to_mono
from sorilab.runtime.audio.examples import Example
from sorilab.runtime.cache import DiskCache, fingerprint
from sorilab.runtime.errors import refuse_if_any
from sorilab.runtime.ordering import distinct
from sorilab.runtime.terminal import progress
from sorilab.runtime.threads import chunked

_SHAPE_BYTES, _CLIPS_AT_ONCE = 8, 32
_SMALL_ENOUGH_TO_HOLD = 8


@dataclass(frozen=True)
class StoredRows:
    """A half-precision array that stays in its cache entry. Slicing reads only those rows."""

    entry: Entry
    shape: tuple[int, ...]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(len(self))
        row_bytes = 2 * self.shape[1]
        content = self.entry.part(
            _SHAPE_BYTES + start * row_bytes, max(stop - start, 0) * row_bytes
        )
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

    entry: Entry
    shape: tuple[int, ...]
    frontend: Frontend
    held: np.ndarray | None = None

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> np.ndarray:
        return (self.frontend.finish(self.analysis()) if self.held is None else self.held)[rows]

    def analysis(self) -> np.ndarray:
        return _analysis_in(self.entry.read(), self.frontend.cache_type)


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

    def opened(entry: Entry, content: bytes) -> Any:
        nonlocal room
        if not frontend.frame_based:
            return StoredRows(entry, _shape_in(content))
        analysis, room = _analysis_in(content, precision), room - len(content)
        if room < 0:
            return _StoredFrames(entry, frontend.finish(analysis).shape, frontend)
        return analysis

    def receive(batch: Sequence[Example], contents: Sequence[bytes]) -> None:
        made = {example.key: content for example, content in zip(batch, contents, strict=True)}
        for key, entry in zip(made, packs.add(made), strict=True):
            analyses[key] = opened(entry, made[key])
        advance(len(batch))

    with cache.lock():
        packs = Packs(cache.folder)
        analyses = {key: opened(entry, content) for key, entry, content in packs.find(by_key)}
        missing = [each for key, each in by_key.items() if key not in analyses]
        compute = partial(_analyses_as_bytes, frontend, channel, precision)
        parts = [frontend, *(x for each in missing for x in (each, *each.sources, *each.effects))]
        # An encoder's work is not Python's, and each process would need its weights.
        in_processes = isinstance(frontend, Spectral | Raw) and are_shipped(parts)
        with progress("Computing features", len(missing)) as advance:
            for_batches(compute, missing, receive, in_processes)
    return [clip_of(example, analyses[example.key], frontend) for example in examples]


def _analyses_as_bytes(
    frontend: Frontend, channel: Channel, precision: str, batch: Sequence[Example]
) -> list[bytes]:
    return [
        np.array(analysis.shape, "<i4").tobytes() + analysis.astype(precision).tobytes()
        for analysis in analyse(batch, frontend, channel)
    ]


def _clips_in_memory(
    examples: Sequence[Example], frontend: Frontend, channel: Channel
) -> list[Clip]:
    """A recording that was handed over keeps its analyses, as enrolling needs each many times."""
    places = [(x.memo, (frontend, frontend.rate, channel, x.key)) for x in examples]
    missing = [index for index, (memo, key) in enumerate(places) if key not in memo]
    for batch in chunked(missing, _CLIPS_AT_ONCE):
        analyses = analyse([examples[index] for index in batch], frontend, channel)
        for index, analysis in zip(batch, analyses, strict=True):
            places[index][0][places[index][1]] = analysis
    return [
        clip_of(x, memo[key], frontend) for x, (memo, key) in zip(examples, places, strict=True)
    ]


def _shape_in(content: bytes) -> tuple[int, ...]:
    return tuple(np.frombuffer(content, "<i4", 2).tolist())


def _analysis_in(content: bytes, precision: str) -> np.ndarray:
    return np.frombuffer(content, precision, offset=_SHAPE_BYTES).reshape(_shape_in(content))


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
