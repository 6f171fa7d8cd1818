"""Sound as it arrives, from a pipe or a microphone, in blocks of [time, channels] with the rate."""

import io
import queue
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from sorilab.runtime.audio.limits import MOST_CHANNELS
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log

Blocks = Iterator[tuple[np.ndarray, int]]
_MOST_BYTES, _MICROPHONE_SECONDS, _MOST_WAITING = 2**20, 0.05, 1200
_CODED = b"fLaC", b"OggS", b"FORM", b"NIST", b"\x1aE\xdf\xa3", b"ID3\x03", b"ID3\x04"
# Floats or coded bytes, read as 16-bit samples, have at least this much.
_MISREAD_POWER = 0.1
_PCM, _EXTENSIBLE = 1, 0xFFFE
_CURE = "send 16-bit WAV, as from `ffmpeg -i FILE -f wav -`"


def piped_blocks(pipe: io.BufferedIOBase, rate: int | None, channels: int | None = None) -> Blocks:
    """16-bit little-endian samples: as a WAV header says, or else at `rate`; by default mono."""
    left = pipe.read(12)
    if is_wav := left[:4] == b"RIFF" and left[8:] == b"WAVE":
        left, (rate, channels) = b"", _wav_format(pipe)
    elif left[:4] in _CODED or left[4:8] == b"ftyp":
        raise UserError(f"Standard input holds a coded file; name the file, or {_CURE}.")
    elif rate is None:
        raise UserError(
            f"Raw samples do not say their rate. Best {_CURE}; or give --raw-rate, and "
            "--raw-channels unless they are mono."
        )
    is_unstated, channels = channels is None, 1 if channels is None else channels
    if not 1 <= channels <= MOST_CHANNELS:
        raise UserError(f"A stream has from 1 to {MOST_CHANNELS} channels.")
    count, first = 0, np.zeros(0)
    while True:
        whole = len(left) - len(left) % (2 * channels)
        samples = np.frombuffer(left[:whole], "<i2")
        if not is_wav and len(first) < rate and samples.any():
            first = np.concatenate([first, samples[: rate - len(first)] / 32768])
            if len(first) == rate:
                _refuse_misread(first, is_unstated)
        count += len(samples)
        yield samples.reshape(-1, channels), rate
        if not (more := pipe.read1(_MOST_BYTES)):
            break
        left = left[whole:] + more
    if not count:
        log.warning("Standard input ended before any sound came.")
    elif whole < len(left):
        log.warning("Standard input ended within a sample; is it 16-bit?")


def _refuse_misread(second: np.ndarray, may_be_stereo: bool) -> None:
    if np.square(second).mean() > _MISREAD_POWER:
        raise UserError(f"As 16-bit samples, the stream is full-scale noise; {_CURE}.")
    if may_be_stereo and np.ptp(second) and np.array_equal(second[:-1:2], second[1::2]):
        raise UserError("Each raw sample comes twice, as in stereo; give --raw-channels.")


def _wav_format(pipe: io.BufferedIOBase) -> tuple[int, int]:
    """The rate and the channels. A recorder cannot know the length, so that is not read."""
    found = None
    while len(header := pipe.read(8)) == 8 and header[:4] != b"data":
        size = int.from_bytes(header[4:], "little")
        chunk = pipe.read(min(size + size % 2, _MOST_BYTES))
        if header[:4] == b"fmt " and len(chunk) >= 16:
            coding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
            if coding in (_PCM, _EXTENSIBLE) and bits == 16 and channels:
                found = rate, channels
    if found is None:
        raise UserError(f"Standard input is WAV, but not 16-bit PCM; {_CURE}.")
    return found


def microphone_blocks(device: str | None, rate: int | None) -> Blocks:
    """Until interrupted. `device` is a number or a part of a name; `rate` is by default its own."""
    try:
        import sounddevice
    except ImportError:
        raise UserError("The microphone needs its extra: pip install '.[microphone]'.") from None
    except OSError:
        raise UserError("The microphone needs PortAudio, as Debian's libportaudio2.") from None
    waiting: queue.Queue[np.ndarray] = queue.Queue(_MOST_WAITING)
    losses: list[object] = []

    def keep(samples: np.ndarray, count: int, time: Any, trouble: Any) -> None:
        if trouble or waiting.full():
            losses[:] = [trouble]
        if not waiting.full():
            waiting.put(samples.copy())

    chosen = int(device) if device and device.isdecimal() else device
    try:
        facts = sounddevice.query_devices(chosen, "input")
        rate = rate or round(facts["default_samplerate"])
        size = round(_MICROPHONE_SECONDS * rate)
        stream = sounddevice.InputStream(rate, size, chosen, 1, "float32", callback=keep)
    except (sounddevice.PortAudioError, ValueError) as error:
        raise UserError(
            f"The microphone cannot be opened ({error}); `python -m sounddevice` lists them."
        ) from None
    with stream:
        log.info("Listening to %s at %d Hz. Ctrl-C stops.", facts["name"], rate)
        while stream.active or not waiting.empty():
            try:
                yield waiting.get(timeout=0.5), rate
            except queue.Empty:
                continue
            if losses:
                losses.clear()
                log.warning("Some sound was lost, as the model did not keep up.")
    raise UserError("The microphone has stopped; was it unplugged?")
