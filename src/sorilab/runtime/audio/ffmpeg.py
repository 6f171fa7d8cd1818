"""FFmpeg, through PyAV: it reads the files that are not for libsndfile."""

import functools
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import av
import numpy as np
import soundfile

from sorilab.runtime.audio.limits import MOST_UNPACKED_SAMPLES, check_limits, too_large, truncated
from sorilab.runtime.cache import DiskCache
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import atomic_path, digest_of
from sorilab.runtime.terminal import log

# None of these can name another file or a URL, as a playlist can.
_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,eac3,flac,flv,matroska,mov,mp3,mpeg,mpegts,nistsphere,"
    "ogg,shn,tta,voc,w64,wav,wv"
)
# The others' lengths are estimates.
_STATE_THEIR_LENGTH = ("mov", "matroska", "flac", "ape", "tta", "wv")
# The first frame type that is not speech, and the sample rate; a frame is 20 ms.
_AMR_PAUSES = {"amr_nb": (8, 8000), "amr_wb": (9, 16_000)}
# Tags need not be UTF-8. From release 19 on, PyAV bears that unasked, and has no such argument.
_ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
)
_MISSING_SECONDS = 0.25
_SAMPLES_KEPT_ON_TRUST = 2**24
_MOST_SAMPLES_FOR_SPANS = 4 * MOST_UNPACKED_SAMPLES


def decode(path: Path) -> tuple[np.ndarray, int]:
    """All of a file as float32 [channels, time], and its rate."""
    kept, length, rate = [], 0, 0
    # A long file is first only counted, so that one past a limit never fills the memory.
    for block, rate in decoded_blocks(path):
        length += block.shape[1]
        check_limits(str(path), length, len(block), rate, whole=False)
        if length * len(block) > MOST_UNPACKED_SAMPLES:
            raise too_large(path)
        if length * len(block) <= _SAMPLES_KEPT_ON_TRUST:
            kept.append(block)
    check_limits(str(path), length, 1, rate)
    if sum(each.shape[1] for each in kept) < length:
        kept = [block for block, _ in decoded_blocks(path)]
    return np.concatenate(kept, axis=1), rate


def seekable_copy(path: Path) -> Path:
    """The file decoded into the cache, so that each of its spans need not decode all before it."""
    copy = (cache := DiskCache("decoded")).folder / digest_of(path)
    with cache.lock():
        if not copy.exists():
            blocks = decoded_blocks(path)
            first, rate = next(blocks, (np.empty((1, 0)), 0))
            check_limits(str(path), first.shape[1], len(first), rate)
            with (
                atomic_path(copy) as scratch,
                soundfile.SoundFile(scratch, "w", rate, len(first), "FLOAT", format="W64") as file,
            ):
                for block in itertools.chain([first], (each for each, _ in blocks)):
                    file.write(block.T)
                    if file.frames * len(block) > _MOST_SAMPLES_FOR_SPANS:
                        raise too_large(path)
    return copy


@functools.lru_cache(maxsize=64)
def packet_seconds(path: Path, version: object) -> float:
    """The length of all its packets, which needs no decoding. Each span of a long file asks."""
    with _opened(path) as (container, stream):
        ticks = sum(packet.duration or 0 for packet in container.demux(stream))
        return float(ticks * stream.time_base)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    # Bare GSM has no sign to be known by, so noise could pass for it.
    allowed = _CONTAINERS + ",gsm" * (path.suffix.lower() == ".gsm")
    options = {"format_whitelist": allowed, "protocol_whitelist": "none"}
    with path.open("rb") as file:
        is_mp4 = file.peek(8)[4:8] == b"ftyp"
        try:
            container = av.open(file, "r", container_options=options, **_ANY_TAGS)
        except (av.FFmpegError, OSError, ValueError):
            # Its index comes last.
            cause = "truncated or damaged; copy it again"
            raise UserError(
                f"{path}: {cause if is_mp4 else 'not readable as audio; convert it to WAV'}"
            ) from None
        with container:
            streams = container.streams.audio
            if len(streams) != 1:
                raise UserError(f"{path}: holds {len(streams)} audio tracks; keep exactly one")
            if streams[0].codec_context is None:
                raise UserError(f"{path}: not readable as audio; convert it to WAV")
            try:
                yield container, streams[0]
            except av.FFmpegError as error:
                raise UserError(
                    f"{path}: truncated or damaged ({error.strerror}); copy it again"
                ) from None


def decoded_blocks(path: Path) -> Iterator[tuple[np.ndarray, int]]:
    """Float32 [channels, time], each with the rate."""
    with _opened(path) as (container, stream):
        shape, seconds, skipped = None, 0.0, 0.0
        # A FLAC file's length is exact, so there a gap is a lost frame.
        if is_flac := container.format.name == "flac":
            stream.codec_context.options = {"err_detect": "crccheck+explode"}
        for frame in _frames(container, stream):
            own = frame.sample_rate, frame.layout.nb_channels
            if own != (shape := shape or own):
                raise UserError(f"{path}: joined from parts of unlike rate or channels; split it")
            if frame.time is not None and container.format.name.startswith("matroska"):
                skipped = max(skipped, frame.time - seconds - _start_seconds(container))
            seconds += frame.samples / frame.sample_rate
            yield _as_floats(frame), frame.sample_rate
        missing = _stated_seconds(container, stream) - seconds - skipped
        if missing > (1e-6 if is_flac else _MISSING_SECONDS):
            raise truncated(path)
        if skipped > _MISSING_SECONDS:
            _warn_of_a_gap(path, round(skipped, 1))


@functools.lru_cache(maxsize=1024)
def _warn_of_a_gap(path: Path, seconds: float) -> None:
    """Once, though a file is read several times. A recorder that is paused leaves such a gap."""
    log.warning("%s: its timestamps skip %g s; the sound on both sides is joined.", path, seconds)


def _start_seconds(container: Any) -> float:
    return (container.start_time or 0) / av.time_base


def _frames(container: Any, stream: Any) -> Iterator[Any]:
    for packet in container.demux(stream):
        pause = _AMR_PAUSES.get(stream.codec_context.codec.canonical_name)
        if pause and packet.size and bytes(packet)[0] >> 3 & 15 >= pause[0]:
            # Phones mark pauses instead of coding them, and FFmpeg's decoder refuses the marks.
            frame = av.AudioFrame.from_ndarray(np.zeros((1, pause[1] // 50), "f4"), "flt", "mono")
            frame.sample_rate = pause[1]
            yield frame
            continue
        try:
            yield from packet.decode()
        except av.InvalidDataError:
            # Joined files keep their tags and headers between them, and these hold no sound.
            signs = b"ID3", b"TAG", b"Xing", b"Info", b"vorbis", b"OpusHead", b"OpusTags"
            if not any(sign in bytes(packet) for sign in signs):
                raise


def _as_floats(frame: Any) -> np.ndarray:
    samples = frame.to_ndarray()
    if not frame.format.is_planar:
        samples = samples.reshape(-1, frame.layout.nb_channels).T
    if samples.dtype.kind == "f":
        return samples.astype(np.float32)
    half = np.float32(2 ** (8 * samples.itemsize - 1))
    return samples.astype(np.float32) / half - np.float32(samples.dtype.kind == "u")


def _stated_seconds(container: Any, stream: Any) -> float:
    if container.format.name.split(",")[0] not in _STATE_THEIR_LENGTH:
        return 0
    if stream.duration:
        return float(stream.duration * stream.time_base)
    # With a picture beside it, the sound may well be the shorter.
    length = (container.duration or 0) / av.time_base - _start_seconds(container)
    return length if len(container.streams) == 1 else 0
