"""The one door for audio files: every format comes out as float32 between -1 and 1."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import ArrayLike

from sorilab.errors import UserError

HEADERLESS_ENDINGS = (".pcm", ".raw")
AUDIO_ENDINGS = (
    *(".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph", ".nist", ".aif", ".aiff", ".au", ".rf64"),
    *HEADERLESS_ENDINGS,
)
MOST_SECONDS = 600
MOST_CHANNELS = 64
LOWEST_RATE, HIGHEST_RATE = 2_000, 384_000
# Tables round their times, so a span may overshoot its file by this much.
_SPAN_SLACK_SECONDS = 0.02
# Recorders that write to a pipe cannot go back to the header, and leave a huge length in it.
_UNKNOWN_LENGTH = 0x7FFF_0000
# Float files may pass 1, and some hold 16-bit values; far beyond that they are not sound.
_LARGEST_SAMPLE = 1e6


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
) -> Sound:
    """Read a file, or its span from `start` to `end` seconds, or say what is wrong with it.

    `raw_rate` is the rate of headerless files, which are taken as 16-bit little-endian mono.
    A file is headerless if it ends in .pcm or .raw, or if `headerless` says so.
    """
    with _open(path, raw_rate, headerless) as file:
        first, count = _checked_span(path, file, start, end)
        try:
            file.seek(first)
            samples = file.read(count, dtype="float32", always_2d=True)
        except soundfile.SoundFileError as error:
            raise UserError(f"{path}: truncated or damaged ({error}); copy it again") from None
        if len(samples) < count and (file.format != "MP3" or _states_its_length(path)):
            raise UserError(f"{path}: truncated, it ends before its header says; copy it again")
        return checked_sound(samples.T, file.samplerate, str(path))


def check_header(
    path: Path, start: float = 0.0, end: float | None = None, raw_rate: int | None = None
) -> None:
    """Refuse what the header alone shows to be unusable, without reading any samples."""
    with _open(path, raw_rate) as file:
        _checked_span(path, file, start, end)


def sound_of_array(array: ArrayLike, rate: int, name: str) -> Sound:
    """Make a `Sound` of floats, or of integers at their type's full scale."""
    samples = np.asarray(array)
    if samples.dtype.kind not in "fiu" or samples.ndim not in (1, 2):
        raise UserError(
            f"{name}: not audio; give a path, or numbers shaped [time] or [time, channels]"
        )
    if samples.dtype.kind != "f":
        limits = np.iinfo(samples.dtype)
        half = (float(limits.max) - float(limits.min) + 1) / 2
        samples = (samples - (limits.min + half)) / half
        if 0 < np.abs(samples).max(initial=0) < 2**-16:
            raise UserError(
                f"{name}: almost silent as {limits.dtype}; give it its own type, as int16"
            )
    samples = np.atleast_2d(samples)
    return checked_sound(samples.T if 0 < samples.shape[1] < len(samples) else samples, rate, name)


def checked_sound(samples: np.ndarray, rate: int, name: str) -> Sound:
    """Make a `Sound` of [channels, time] samples, unless they hold nothing to listen to."""
    _check_limits(name, samples.shape[1], samples.shape[0], rate)
    highest, lowest = samples.max(axis=1), samples.min(axis=1)
    if not (np.abs([highest, lowest]) < _LARGEST_SAMPLE).all():
        raise UserError(f"{name}: holds NaN, infinite or absurdly large samples; export it again")
    if (highest == lowest).all():
        raise UserError(f"{name}: silent, every sample is {highest[0]:g}; record it again")
    return Sound(np.ascontiguousarray(samples, dtype=np.float32), rate)


def _open(path: Path, raw_rate: int | None, headerless: bool = False) -> soundfile.SoundFile:
    if not path.is_file():
        cause = "a folder, not an audio file" if path.is_dir() else "no such file"
        raise UserError(f"{path}: {cause}; check the path")
    if path.stat().st_size == 0:
        raise UserError(f"{path}: empty file (0 bytes); copy or record it again")
    try:
        if not headerless and path.suffix.lower() not in HEADERLESS_ENDINGS:
            return soundfile.SoundFile(path)
        if raw_rate is None:
            raise UserError(
                f"{path}: headerless audio; state its rate, "
                "as audio.raw_rate=16000 (or --raw-rate 16000)"
            )
        return soundfile.SoundFile(
            path, samplerate=raw_rate, channels=1, format="RAW", subtype="PCM_16", endian="LITTLE"
        )
    except soundfile.LibsndfileError as error:
        reason = error.error_string.rstrip(".")
        raise UserError(f"{path}: not readable as audio ({reason}); convert it to WAV") from None


def _checked_span(
    path: Path, file: soundfile.SoundFile, start: float, end: float | None
) -> tuple[int, int]:
    """Return the first sample and the number of samples to read."""
    if _is_truncated(path, file):
        raise UserError(f"{path}: truncated, it ends before its header says; copy it again")
    rate, length = file.samplerate, file.frames / file.samplerate
    if file.frames and (start >= length or (end or 0) > length + _SPAN_SLACK_SECONDS):
        raise UserError(
            f"{path}: the span {start:g}-{end or length:g} s lies past its end at {length:g} s; "
            "give start and end in seconds"
        )
    first = round(start * rate)
    count = (file.frames if end is None else min(round(end * rate), file.frames)) - first
    _check_limits(str(path), count, file.channels, rate)
    return first, count


def _is_truncated(path: Path, file: soundfile.SoundFile) -> bool:
    # libsndfile shortens the length to fit the file, and says so only in its log.
    if file.format == "NIST":
        with path.open("rb") as raw:
            promised = re.search(rb"sample_count -i (\d+)", raw.read(1024))
        return promised is not None and int(promised[1]) > file.frames
    if file.format == "RF64":
        promised_bytes = re.search(r"Riff size : (\d+)", file.extra_info)
        return promised_bytes is not None and int(promised_bytes[1]) > path.stat().st_size
    if file.format == "OGG":
        return file.frames > _UNKNOWN_LENGTH or "Junk after the last page" in file.extra_info
    sizes = re.search(r"(?:data|SSND|Data Size)\s*: (\d+) \(should be (\d+)\)", file.extra_info)
    return sizes is not None and int(sizes[2]) + 1 < int(sizes[1]) < _UNKNOWN_LENGTH


def _states_its_length(mp3: Path) -> bool:
    """Without such a tag, an MP3's length is only estimated."""
    with mp3.open("rb") as raw:
        return re.search(rb"(Xing|Info)\0\0\0", raw.read(100_000)) is not None


def _check_limits(name: str, samples: int, channels: int, rate: int) -> None:
    if samples <= 0:
        raise UserError(f"{name}: empty, it holds no samples; copy or record it again")
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise UserError(
            f"{name}: its rate, {rate} Hz, is outside the limit of {LOWEST_RATE} to "
            f"{HIGHEST_RATE} Hz; resample it"
        )
    if channels > MOST_CHANNELS:
        raise UserError(
            f"{name}: {channels} channels, past the limit of {MOST_CHANNELS}; keep fewer"
        )
    if samples > MOST_SECONDS * rate:
        raise UserError(
            f"{name}: {samples / rate:.0f} s long, past the limit of {MOST_SECONDS} s for one "
            "utterance; cut it, or give spans with start and end"
        )
