"""The one door for audio files: every format comes out as float32 between -1 and 1."""

import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import ArrayLike

from sorilab.errors import UserError
from sorilab.sound.completeness import reads_whole
from sorilab.sound.headers import AUDIO_ENDINGS, HEADERLESS_CODINGS, has_header, refuse_joined_flac
from sorilab.sound.limits import (
    HIGHEST_RATE,
    LOWEST_RATE,
    MOST_CHANNELS,
    MOST_SECONDS,
    MOST_UNPACKED_SAMPLES,
    SPAN_SLACK_SECONDS,
    check_limits,
    require_ffmpeg,
    too_large,
    truncated,
)

__all__ = [
    "AUDIO_ENDINGS",
    "HEADERLESS_ENDINGS",
    "HIGHEST_RATE",
    "LOWEST_RATE",
    "MOST_CHANNELS",
    "MOST_SECONDS",
    "Sound",
    "check_header",
    "checked_sound",
    "rate_of",
    "read_blocks",
    "read_sound",
    "seconds_of_file",
    "sound_of_array",
]
HEADERLESS_ENDINGS = tuple(HEADERLESS_CODINGS)
_TELEPHONE_RATE, _BLOCK_SECONDS = 8000, 16
# Floats may pass 1, as after a filter. Much further out, pretrained encoders begin to err.
_LARGEST_SAMPLE = 16
SILENT = ": silent, every sample is"


@dataclass(frozen=True)
class Sound:
    """Samples, shaped [channels, time], and their rate in hertz."""

    samples: np.ndarray
    rate: int

    @property
    def seconds(self) -> float:
        return self.samples.shape[1] / self.rate


def read_sound(
    path: Path,
    start: float = 0.0,
    end: float | None = None,
    raw_rate: int | None = None,
    headerless: bool = False,
    *,
    channel: int | None = None,
    slack: float = SPAN_SLACK_SECONDS,
) -> Sound:
    """Read a file, or its span from `start` to `end` seconds, or say what is wrong with it.

    `raw_rate` is the rate of headerless mono files: µ-law or A-law by their ending (at 8 kHz by
    default), and 16-bit little-endian if they end in .pcm or .raw, or if `headerless` says so.
    The span may overshoot the file by `slack` seconds.
    """
    file = _open(path, raw_rate, headerless, for_spans=bool(start or end))
    if file is None:
        samples, rate = _decode(path, start, end, slack)
    else:
        try:
            samples, rate = _read_span(path, file, start, end, slack)
        except soundfile.SoundFileError as error:
            if file.format != "FLAC":
                raise UserError(f"{path}: truncated or damaged ({error}); copy it again") from None
            # libsndfile loses its place in some sound files. FFmpeg tells those from damaged ones.
            samples, rate = _decode(path, start, end, slack)
    if channel is not None:
        if channel >= len(samples):
            raise UserError(f"{path}: has no channel {channel}; they count from 0")
        samples = samples[channel : channel + 1]
    return checked_sound(samples, rate, str(path))


def check_header(
    path: Path, start: float = 0.0, end: float | None = None, raw_rate: int | None = None
) -> None:
    """Refuse what the header alone shows to be unusable, without reading any samples."""
    if (file := _open(path, raw_rate)) is not None:
        with file:
            _checked_span(path, file, start, end, SPAN_SLACK_SECONDS)


def rate_of(path: Path) -> int:
    """The sample rate of a file whose spans will be read."""
    file = _open(path, None, for_spans=True)
    assert file is not None
    with file:
        return int(file.samplerate)


def seconds_of_file(path: Path, raw_rate: int | None = None) -> float:
    """Its length, whatever that is, without holding its samples."""
    if (file := _open(path, raw_rate)) is None:
        return sum(samples.shape[1] / rate for samples, rate in read_blocks(path))
    with file:
        return float(file.frames / file.samplerate)


def read_blocks(path: Path, raw_rate: int | None = None) -> Iterator[tuple[np.ndarray, int]]:
    """A file of any length, as float32 [channels, time] blocks, each with the rate."""
    if (file := _open(path, raw_rate)) is None:
        require_ffmpeg(path)
        from sorilab.sound.decoding import decoded_blocks

        yield from decoded_blocks(path)
        return
    with file:
        check_limits(str(path), min(file.frames, 1), file.channels, file.samplerate)
        count, size = 0, _BLOCK_SECONDS * file.samplerate
        try:
            while len(block := file.read(size, dtype="float32", always_2d=True)):
                count += len(block)
                yield block.T, file.samplerate
        except soundfile.SoundFileError as error:
            raise UserError(f"{path}: truncated or damaged ({error}); copy it again") from None
        if count < file.frames and file.format != "MP3":
            raise truncated(path)


def sound_of_array(array: ArrayLike, rate: int, name: str) -> Sound:
    """Make a `Sound` of floats, or of integers at their type's full scale."""
    samples, kind = np.atleast_2d(as_floats(array, name)), np.asarray(array).dtype
    if kind.kind != "f" and 0 < np.abs(samples).max(initial=0) < 2**-16:
        raise UserError(f"{name}: almost silent as {kind}; give it its own type, as int16")
    return checked_sound(samples.T if 0 < samples.shape[1] < len(samples) else samples, rate, name)


def as_floats(array: ArrayLike, name: str) -> np.ndarray:
    samples = np.asarray(array)
    if samples.dtype.kind not in "fiu" or samples.ndim not in (1, 2):
        raise UserError(
            f"{name}: not audio; give a path, or numbers shaped [time] or [time, channels]"
        )
    if samples.dtype.kind == "f":
        return samples
    limits = np.iinfo(samples.dtype)
    half = (float(limits.max) - float(limits.min) + 1) / 2
    return (samples - (limits.min + half)) / half


def refuse_absurd(samples: np.ndarray, name: str) -> None:
    if not np.isfinite(peak := np.abs(samples).max(initial=0)):
        raise UserError(f"{name}: holds NaN or infinite samples; export it again")
    if peak > _LARGEST_SAMPLE:
        raise UserError(
            f"{name}: its samples reach {peak:.0f}, and floats must lie between -1 and 1; if "
            "they are 16-bit values, divide them by 32768"
        )


def checked_sound(samples: np.ndarray, rate: int, name: str) -> Sound:
    """Make a `Sound` of [channels, time] samples, unless they hold nothing to listen to."""
    check_limits(name, samples.shape[1], samples.shape[0], rate)
    highest, lowest = samples.max(axis=1), samples.min(axis=1)
    refuse_absurd(np.array([highest, lowest]), name)
    if (highest == lowest).all():
        raise UserError(f"{name}{SILENT} {highest[0]:g}; record it again")
    return Sound(np.ascontiguousarray(samples, dtype=np.float32), rate)


def _open(
    path: Path, raw_rate: int | None, headerless: bool = False, for_spans: bool = False
) -> soundfile.SoundFile | None:
    """None if the file is for FFmpeg to decode; or `for_spans`, FFmpeg's copy of it."""
    size = _size_of(path)
    coding = HEADERLESS_CODINGS.get(path.suffix.lower())
    if headerless or (coding and not has_header(path)):
        return _open_headerless(path, coding or "PCM_16", raw_rate)
    try:
        # By its descriptor, or the ending would be taken for the format.
        file = soundfile.SoundFile(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))
    except soundfile.LibsndfileError:
        file = None
    except OSError as error:
        raise UserError(f"{path}: cannot be opened ({error.strerror})") from None
    if file is not None:
        try:
            if reads_whole(path, size, file) and (file.seekable() or not for_spans):
                return file
        except UserError:
            file.close()
            raise
        file.close()
    if not for_spans:
        return None
    require_ffmpeg(path)
    from sorilab.sound.decoding import seekable_copy

    return soundfile.SoundFile(seekable_copy(path))


def _size_of(path: Path) -> int:
    try:
        status = path.stat()
    except (OSError, ValueError):
        raise UserError(f"{path}: no such file; check the path") from None
    if not stat.S_ISREG(status.st_mode):
        cause = "a folder, not an audio file" if path.is_dir() else "no such file"
        raise UserError(f"{path}: {cause}; check the path")
    if status.st_size == 0:
        raise UserError(f"{path}: empty file (0 bytes); copy or record it again")
    return status.st_size


def _open_headerless(path: Path, coding: str, raw_rate: int | None) -> soundfile.SoundFile:
    if raw_rate is None and coding == "PCM_16":
        raise UserError(
            f"{path}: headerless audio; state its rate, "
            "as audio.raw_rate=16000 (or --raw-rate 16000)"
        )
    rate = _TELEPHONE_RATE if raw_rate is None else raw_rate
    check_limits(str(path), 1, 1, rate)
    try:
        return soundfile.SoundFile(path, "r", rate, 1, coding, "LITTLE", "RAW")
    except soundfile.LibsndfileError as error:
        raise UserError(f"{path}: cannot be opened ({error.error_string.rstrip('.')})") from None


def _decode(path: Path, start: float, end: float | None, slack: float) -> tuple[np.ndarray, int]:
    require_ffmpeg(path)
    from sorilab.sound.decoding import decode, seekable_copy

    if not (start or end):
        return decode(path)
    return _read_span(path, soundfile.SoundFile(seekable_copy(path)), start, end, slack)


def _read_span(
    path: Path, file: soundfile.SoundFile, start: float, end: float | None, slack: float
) -> tuple[np.ndarray, int]:
    """It closes the file."""
    with file:
        first, count = _checked_span(path, file, start, end, slack)
        if file.format == "FLAC" and count == file.frames:
            refuse_joined_flac(path, path.read_bytes())
        if first:
            file.seek(first)
        samples = file.read(count, dtype="float32", always_2d=True)
    # An MP3's length was checked against its packets, and may be a little off.
    if len(samples) < count and file.format != "MP3":
        raise truncated(path)
    return samples.T, file.samplerate


def _checked_span(
    path: Path, file: soundfile.SoundFile, start: float, end: float | None, slack: float
) -> tuple[int, int]:
    """Return the first sample and the number of samples to read."""
    rate, length = file.samplerate, file.frames / file.samplerate
    if file.frames and (start >= length or (end or 0) > length + slack):
        raise UserError(
            f"{path}: the span {start:g}-{end or length:g} s lies past its end at {length:g} s; "
            "give start and end in seconds"
        )
    first = round(start * rate)
    count = (file.frames if end is None else min(round(end * rate), file.frames)) - first
    check_limits(str(path), count, file.channels, rate)
    samples = count * file.channels
    if samples > MOST_UNPACKED_SAMPLES and samples > path.stat().st_size:
        raise too_large(path)
    return first, count
