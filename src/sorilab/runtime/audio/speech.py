"""Finding speech: whether anybody speaks, roughly where, and then the exact ends."""

from pathlib import Path

import numpy as np

from sorilab.runtime.audio.resampling import PLAIN, fast_size, resample_by
from sorilab.runtime.onnx_sessions import onnx_session

DETECTOR_FILE = Path(__file__).with_name("detector.onnx")
DETECTOR_RATE, HOP_SECONDS = 16_000, 0.02
DETECTOR_VERSION = 1
"""Raise this whenever `find_speech` would give another span, as spans are cached."""
SURE_ODDS, LIKELY_ODDS = 0.5, -1.0
# Speech this far below the loudest is somebody else's, in the background.
_BACKGROUND_DB = 30
ENDPOINT_HOP_SECONDS = 0.01
WINDOW_HOPS = 4
PITCH_HZ = (70, 450)
VOICE_BAND_HZ = (120, 1500)
FRICATIVE_BAND_FROM_HZ = 2500
VOWEL_RANGE_DB = 25
LEAST_PERIODICITY = 0.45
SHORTEST_VOWEL_FRAMES = 5
# The window smears a click over three or four frames.
SHORTEST_SOUND_FRAMES = 4
LONGEST_CLOSURE_FRAMES = 10
LONGEST_CONSONANTS_FRAMES = 30
NOISE_FRAMES = 8
# The spectra of ten minutes would take a gigabyte.
_FRAMES_AT_ONCE = 1000


# The one detector of speech: Silero VAD (MIT licence) and our own net, in one ONNX graph.
# `experiments/voice_activity/graph.py` builds it, and every exported file carries a copy.


def holds_a_voice(samples: np.ndarray, rate: int) -> bool:
    """Whether anybody speaks in mono `samples`."""
    return find_speech(samples, rate) is not None


def may_hold_a_voice(samples: np.ndarray, rate: int) -> bool:
    return bool(speech_odds(samples, rate)[0].max() > LIKELY_ODDS)


def find_speech(samples: np.ndarray, rate: int) -> slice | None:
    """From the first word of mono `samples` to the last; None if nobody speaks."""
    odds, levels = speech_odds(samples, rate)
    if odds.max() <= SURE_ODDS:
        return None
    stretches = np.flatnonzero(np.diff(odds > LIKELY_ODDS, prepend=False, append=False))
    sure = [(x, y) for x, y in stretches.reshape(-1, 2) if odds[x:y].max() > SURE_ODDS]
    peaks = np.array([levels[x:y].max() for x, y in sure])
    spoken = np.array(sure)[peaks >= peaks.max() * 10 ** (-_BACKGROUND_DB / 10)]
    start, stop = (round((x - 0.5) * HOP_SECONDS * rate) for x in (spoken.min(), spoken.max()))
    return slice(max(start, 0), min(stop, len(samples)))


def speech_odds(samples: np.ndarray, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Every 20 ms: the log odds of speech, and the power."""
    heard = np.asarray(resample_by(samples, rate, DETECTOR_RATE, PLAIN), np.float32)
    odds, levels = onnx_session(DETECTOR_FILE).run(["odds", "levels"], {"samples": heard[None]})
    # The graph scales its input to a peak of 1, and a stream's windows must be comparable.
    return odds, levels * np.abs(heard - heard.mean()).max().astype(float) ** 2


# The exact ends of speech, in a clip that the detector has found to hold some.
# Speech is anchored on loud, periodic stretches, which breaths and clicks are not. From the first
# and last of them the ends move outwards over weaker sound, such as fricatives and stop bursts, for
# as long as it stays close. All levels are relative, so the result does not depend on gain.
# `torch_endpoints.py` does the same in torch, and must change with it.


def find_endpoints(
    samples: np.ndarray, rate: int, margin_seconds: float = 0.02, least_seconds: float = 0
) -> slice:
    """Return the slice of mono `samples` that holds the speech, and a margin around it."""
    hop = round(ENDPOINT_HOP_SECONDS * rate)
    if len(samples) < (WINDOW_HOPS + 2 * NOISE_FRAMES) * hop:
        return slice(0, len(samples))
    voice, fricative, periodicity = _measure(samples, rate, hop)
    places = _places_for_noise(voice)
    voice_noise, fricative_noise = (_stretch_means(x)[places].min() for x in (voice, fricative))
    loud = voice > max(voice.max() - VOWEL_RANGE_DB, (voice_noise + voice.max()) / 2)
    vowels = _runs(loud & (periodicity > LEAST_PERIODICITY), SHORTEST_VOWEL_FRAMES)
    # Whispers have no periodic part.
    vowels = vowels or _runs(loud, SHORTEST_VOWEL_FRAMES)
    if not vowels:
        return slice(0, len(samples))
    # A room's echo of the last vowel is weak sound too, but unlike a fricative it is low-pitched.
    hissing = (fricative > voice - 3) | (voice < voice_noise + 7)
    audible = voice > max(voice_noise + 7, voice.max() - 22)
    audible |= hissing & (fricative > max(fricative_noise + 5, fricative.max() - 30))
    sounds = _runs(audible | loud, SHORTEST_SOUND_FRAMES)
    last = _reach(vowels[-1][1], sounds, len(voice))
    mirrored = [(-stop, -start) for start, stop in reversed(sounds)]
    first = -_reach(-vowels[0][0], mirrored, 0)
    margin = round(margin_seconds * rate)
    start = (first + 1) * hop - margin if first else 0
    stop = (last + WINDOW_HOPS - 2) * hop + margin if last < len(voice) else len(samples)
    return _at_least(start, stop, round(least_seconds * rate), len(samples))


def _at_least(start: int, stop: int, least: int, length: int) -> slice:
    """Widen a span about its middle, within a clip of `length` samples."""
    start, stop = max(start, 0), min(stop, length)
    if stop - start < least:
        start = max(min((start + stop - least) // 2, length - least), 0)
        stop = min(start + least, length)
    return slice(start, stop)


def _measure(samples: np.ndarray, rate: int, hop: int) -> tuple[np.ndarray, ...]:
    """Per frame: the level of the voice band and of the fricative band in dB, and periodicity."""
    width = WINDOW_HOPS * hop
    frames = np.lib.stride_tricks.sliding_window_view(samples, width)[::hop]
    window = np.hanning(width).astype(np.float32)
    size = fast_size(width + rate // PITCH_HZ[0])
    hertz, lags = np.fft.rfftfreq(size, 1 / rate), slice(rate // PITCH_HZ[1], rate // PITCH_HZ[0])
    taper = np.fft.irfft(np.abs(np.fft.rfft(window, size)) ** 2, size)

    def of_block(block: np.ndarray) -> tuple[np.ndarray, ...]:
        # NumPy is several times as quick on frames that are padded already, and with this `norm`.
        padded = np.zeros((len(block), size), np.float32)
        padded[:, :width] = (block - block.mean(axis=1, keepdims=True)) * window
        power = np.abs(np.fft.rfft(padded, norm="ortho")) ** 2
        voiced = power * ((hertz >= VOICE_BAND_HZ[0]) & (hertz <= VOICE_BAND_HZ[1]))
        correlation = np.fft.irfft(voiced.astype(np.complex64), size, norm="ortho")
        return (
            voiced.sum(axis=1),
            power[:, hertz >= min(FRICATIVE_BAND_FROM_HZ, rate / 3)].sum(axis=1),
            (correlation[:, lags] / taper[lags]).max(axis=1) * taper[0],
            correlation[:, 0].copy(),
            power.max(axis=1),
        )

    blocks = map(of_block, np.split(frames, range(_FRAMES_AT_ONCE, len(frames), _FRAMES_AT_ONCE)))
    voice, fricative, peak, energy, loudest = map(np.concatenate, zip(*blocks, strict=True))
    tiny = loudest.max() * 1e-18 + 1e-30
    levels = 10 * np.log10(voice + tiny), 10 * np.log10(fricative + tiny)
    return *levels, peak / (energy + tiny / size**0.5)


def _places_for_noise(voice: np.ndarray) -> np.ndarray:
    """Which stretches may show the noise: not digital silence, if there is any other pause."""
    # Frames that only touch the silence are too quiet as well.
    dead = np.convolve(voice < voice.max() - 100, np.ones(NOISE_FRAMES + 2 * WINDOW_HOPS))
    means = _stretch_means(voice)
    live = dead[NOISE_FRAMES + WINDOW_HOPS - 1 :][: len(means)] == 0
    return live if (means[live] < voice.max() - 20).any() else np.ones_like(live)


def _stretch_means(level: np.ndarray) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(level, NOISE_FRAMES).mean(axis=1)


def _runs(marked: np.ndarray, shortest: int) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return [(int(start), int(stop)) for start, stop in edges if stop - start >= shortest]


def _reach(vowel_end: int, sounds: list[tuple[int, int]], edge: int) -> int:
    """How far speech goes on after a vowel, across gaps no longer than a stop's closure."""
    end, farthest = vowel_end, vowel_end + LONGEST_CONSONANTS_FRAMES
    for start, stop in sounds:
        if stop > end and start - end <= LONGEST_CLOSURE_FRAMES:
            end = min(stop, farthest)
    # In a clip that is already trimmed, the "noise" was measured on its weakest consonant.
    return edge if edge - end <= NOISE_FRAMES else end
