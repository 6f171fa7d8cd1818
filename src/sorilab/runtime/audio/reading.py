"""The one door for audio files: every format comes out as float32 between -1 and 1.

libsndfile reads each file that it opens and whose length it knows. FFmpeg reads the others.
"""

import contextlib
import functools
import mmap
import os
import re
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import ArrayLike

from sorilab.runtime.audio.limits import (
    MOST_UNPACKED_SAMPLES,
    SPAN_SLACK_SECONDS,
    check_limits,
    too_large,
    truncated,
)
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import file_version

HEADERLESS_CODINGS = {
    **dict.fromkeys((".pcm", ".raw"), "PCM_16"),
    **dict.fromkeys((".ulaw", ".mulaw", ".ul", ".mu", ".pcmu"), "ULAW"),
    **dict.fromkeys((".alaw", ".al", ".pcma"), "ALAW"),
}
AUDIO_ENDINGS = (
    *(".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph", ".nist", ".aif", ".aiff", ".au", ".rf64"),
    *(".m4a", ".aac", ".mp4", ".webm", ".wma", ".amr", ".3gp", ".caf", ".oga", ".gsm", ".mka"),
    *HEADERLESS_CODINGS,
)
# Samples with no header could not begin like this by chance.
_SURE_SIGNS = re.compile(
    rb"(RIFF|RIFX|RF64|BW64)....WAVE|fLaC[\0\x80]|OggS\0|NIST_1A|FORM....AIF|\.snd\0|caff\0"
    rb"|#!AMR|\x1a\x45\xdf\xa3|....ftyp(?!hei|mif|avif)|riff\x2e\x91|\x30\x26\xb2\x75|ID3[\2-\4]\0"
    rb"|RIFF....AVI |wvpk|MAC |TTA1|ajkg|FLV\1|Creative Voice|\0\0\1\xba",
    re.DOTALL,
)
# MP3, AAC and AC-3 frames; but FF FE opens UTF-16 text.
_FRAME_SIGNS = re.compile(rb"\xff[\xe2-\xe5\xf0-\xfd]|\x0b\x77")
HEADERLESS_ENDINGS = tuple(HEADERLESS_CODINGS)
_TELEPHONE_RATE, _BLOCK_SECONDS = 8000, 16
# Floats may pass 1, as after a filter. Much further out, pretrained encoders begin to err.
_LARGEST_SAMPLE = 16
# Recorders that write to a pipe cannot go back to the header, and leave a huge length in it.
_UNKNOWN_LENGTH = 0x7FFF_0000
# MP3 encoders pad the start and the end, and decoders differ in how much they take off.
_PADDING_SECONDS = 0.3
_MOST_STRAY_BYTES = 10_000
SILENT = ": silent, every sample is"


def has_header(path: Path) -> bool:
    return _SURE_SIGNS.match(start_of(path)) is not None


def is_audio(path: Path) -> bool:
    """By its ending, or else by its content."""
    if path.suffix.lower() in AUDIO_ENDINGS:
        return True
    if not path.is_file():
        return False
    return has_header(path) or _FRAME_SIGNS.match(start_of(path)) is not None


def start_of(path: Path, size: int = 32) -> bytes:
    try:
        with path.open("rb") as raw:
            return raw.read(size)
    except OSError:
        return b""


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
        yield from _ffmpeg(path).decoded_blocks(path)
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
    if file is None:
        _refuse_joined(path, b"WAVEfmt ")
    else:
        with contextlib.ExitStack() as opened:
            opened.enter_context(file)
            _check_length(path, size, file)
            if _is_for_libsndfile(path, file) and (file.seekable() or not for_spans):
                opened.pop_all()
                return file
    if not for_spans:
        return None
    return soundfile.SoundFile(_ffmpeg(path).seekable_copy(path))


def _is_for_libsndfile(path: Path, file: soundfile.SoundFile) -> bool:
    """It would stop early, and say nothing, in joined Ogg files and in an MP3 of unknown length."""
    if file.format == "MP3":
        excess = _packet_seconds(path) - file.frames / file.samplerate
        return -_PADDING_SECONDS <= excess <= _PADDING_SECONDS * _states_its_length(path)
    if file.format == "OGG" and _has_twice(path, b"OggS\0\2", file_version(path)):
        return False
    return 0 < file.frames < _UNKNOWN_LENGTH * 2**16 and file.subtype != "MPEG_LAYER_III"


def _check_length(path: Path, size: int, file: soundfile.SoundFile) -> None:
    """Refuse a file that is not as long as it states. libsndfile says so only in its log."""
    notes = file.extra_info
    stated = re.search(r"(?:data|SSND|Data Size)\s*: (\d+)(?: \(should be (\d+)\))?", notes)
    is_short = "ended unexpectedly" in notes
    if file.format == "MP3" and _states_its_length(path):
        is_short = _packet_seconds(path) < file.frames / file.samplerate - _PADDING_SECONDS
    elif file.format == "NIST":
        count = re.search(rb"sample_count -i (\d+)", start_of(path, 1024))
        is_short = count is not None and int(count[1]) > file.frames
    elif file.format == "OGG":
        is_short = not _ends_its_stream(path)
    elif whole := re.search(r"Riff size : (\d+)", notes):
        is_short = int(whole[1]) > size
    elif file.format == "FLAC":
        _refuse_joined(path, b"fLaC\0\0\0\x22")
    elif stated and stated[2]:
        # Some recorders count the header, or all of it but its first eight bytes, as samples.
        promised = int(stated[1])
        is_short = int(stated[2]) + 1 < promised < _UNKNOWN_LENGTH and size - promised not in (0, 8)
    elif stated and "Exiting parser" in notes and 0 < int(stated[1]) < size - _MOST_STRAY_BYTES:
        raise UserError(
            f"{path}: it goes on after its header says that it ends; convert it with "
            "`ffmpeg -ignore_length 1 -i`, or save it again"
        )
    if is_short:
        raise truncated(path)


def _ends_its_stream(ogg: Path) -> bool:
    """Whether the last page is whole, and is marked as the last."""
    with ogg.open("rb") as raw:
        raw.seek(max(ogg.stat().st_size - 2**17, 0))
        tail = raw.read()
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < 27 or not page[5] & 4:
        return False
    return len(page) >= 27 + page[26] + sum(page[27 : 27 + page[26]])


def _refuse_joined(path: Path, header: bytes) -> None:
    if has_header(path) and _has_twice(path, header, file_version(path)):
        raise UserError(f"{path}: several files joined; split them again")


@functools.lru_cache(maxsize=64)
def _has_twice(path: Path, header: bytes, version: object) -> bool:
    """Remembered, as each span of a long file asks."""
    with path.open("rb") as raw, mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return content.find(header, content.find(header) + 1) > 0


def _states_its_length(mp3: Path) -> bool:
    return re.search(rb"(Xing|Info)\0\0\0", start_of(mp3, 100_000)) is not None


def _packet_seconds(path: Path) -> float:
    return _ffmpeg(path).packet_seconds(path, file_version(path))


def _ffmpeg(path: Path) -> Any:
    """The module that calls it. The light install may lack it."""
    if find_spec("av") is None:
        raise UserError(
            f"{path}: not readable as WAV, FLAC or Ogg. Others need FFmpeg: pip install av"
        )
    from sorilab.runtime.audio import ffmpeg

    return ffmpeg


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
    if not (start or end):
        return _ffmpeg(path).decode(path)
    copy = soundfile.SoundFile(_ffmpeg(path).seekable_copy(path))
    return _read_span(path, copy, start, end, slack)


def _read_span(
    path: Path, file: soundfile.SoundFile, start: float, end: float | None, slack: float
) -> tuple[np.ndarray, int]:
    """It closes the file."""
    with file:
        first, count = _checked_span(path, file, start, end, slack)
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
