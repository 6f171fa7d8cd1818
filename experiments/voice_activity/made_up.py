"""Synthetic sounds that are not speech, of kinds that the recorded noises lack."""

import numpy as np
import scipy.fft
import scipy.signal

RATE, SECONDS = 8000, 3
_LENGTH = RATE * SECONDS
_TIME = np.arange(_LENGTH) / RATE
Random = np.random.Generator


def made_up_noise(random: Random) -> np.ndarray:
    kinds = _wind, _motor, _calls, _calls, _tune, _knocks
    sound = kinds[random.integers(len(kinds))](random)
    return (sound / (np.abs(sound).max() + 1e-12)).astype(np.float32)


def between(random: Random, low: float, high: float) -> float:
    """Evenly on a log scale."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _wander(random: Random, per_second: float) -> np.ndarray:
    """A smooth random curve, of deviation about 1."""
    knots = random.standard_normal(int(per_second * SECONDS) + 3)
    return scipy.signal.resample(knots, _LENGTH)


def _coloured(sound: np.ndarray, random: Random) -> np.ndarray:
    """Tilted, and through a few fixed resonances."""
    hertz = scipy.fft.rfftfreq(len(sound), 1 / RATE)
    gain = np.maximum(hertz, 60) ** random.uniform(-1.3, 0.3)
    for _ in range(random.integers(5)):
        offsets = (hertz - between(random, 100, 3500)) / between(random, 15, 300)
        gain *= 1 + between(random, 1, 20) / (1 + offsets**2)
    return scipy.fft.irfft(scipy.fft.rfft(sound) * gain, len(sound))


def _harmonics(pitch: np.ndarray, random: Random) -> np.ndarray:
    phase, count = 2 * np.pi * np.cumsum(pitch) / RATE, max(int(3900 / pitch.max()), 1)
    count = min(count, random.choice([1, 3, 8, 60, 60]))
    gains = random.lognormal(0, random.uniform(0, 1), count) / np.arange(1, count + 1) ** 0.5
    return gains @ np.sin(np.outer(np.arange(1, count + 1, dtype="f4"), phase.astype("f4")))


def _events(random: Random, lengths: tuple[float, float], pauses: float) -> list[slice]:
    spans, usual, start = [], between(random, *lengths), random.uniform(0, 0.3)
    while start < SECONDS - 0.05:
        length = usual * random.uniform(0.6, 1.6)
        spans.append(slice(int(start * RATE), min(int((start + length) * RATE), _LENGTH)))
        start += length + random.exponential(pauses)
    return spans


def _wind(random: Random) -> np.ndarray:
    """Fans, taps, traffic; and gated, breaths and scrapes."""
    swell = np.exp(random.uniform(0, 1.5) ** 2 * _wander(random, between(random, 1, 20)))
    return _coloured(random.standard_normal(_LENGTH), random) * swell


def _motor(random: Random) -> np.ndarray:
    pitch = between(random, 25, 500) * np.exp(between(random, 1e-4, 0.1) * _wander(random, 2))
    beat = 1 + random.uniform(0, 1) ** 2 * np.sin(2 * np.pi * between(random, 1, 30) * _TIME)
    hum, air = _coloured(_harmonics(pitch, random), random) * beat, _wind(random)
    return hum / hum.std() + between(random, 0.003, 1) * air / air.std()


def _calls(random: Random) -> np.ndarray:
    """Birds, sirens, creaks and beeps."""
    usual = between(random, 300, 3000) if random.random() < 0.8 else between(random, 20, 70)
    glide = between(random, 0.005, 0.4) * _wander(random, between(random, 2, 40))
    gate = np.zeros(_LENGTH)
    for span in _events(random, (0.04, 1.2), between(random, 0.03, 0.6)):
        gate[span] = scipy.signal.windows.tukey(len(gate[span]), random.uniform(0.02, 1))
    pitch = np.minimum(usual * np.exp(glide), 3800)
    return _coloured(_harmonics(pitch, random), random) * gate


def _tune(random: Random) -> np.ndarray:
    sound, lowest, seed = np.zeros(_LENGTH), between(random, 60, 600), random.integers(2**32)
    decay = random.choice([0, 1]) * between(random, 2, 20)
    vibrato = 1 + random.choice([0, 0.01]) * np.sin(2 * np.pi * random.uniform(4, 7) * _TIME)
    for _ in range(random.integers(1, 4)):
        for span in _events(random, (0.1, 0.9), between(random, 0.005, 0.5)):
            size = len(sound[span])
            pitch = lowest * 2 ** (random.integers(18) / 12) * vibrato[:size]
            shape = scipy.signal.windows.tukey(size, random.uniform(0.02, 0.4))
            note = _harmonics(pitch, np.random.default_rng(seed))
            sound[span] += note * shape * np.exp(-decay * _TIME[:size])
    return _coloured(sound, random)


def _knocks(random: Random) -> np.ndarray:
    """Clicks, steps, keys and bells."""
    sound = np.zeros(_LENGTH)
    for span in _events(random, (0.003, 0.5), between(random, 0.03, 0.8)):
        size = len(sound[span])
        burst = random.standard_normal(size) * np.exp(-np.linspace(0, random.uniform(2, 12), size))
        sound[span] = burst * random.lognormal(0, 0.7)
    ringing = sum(
        np.sin(2 * np.pi * between(random, 80, 3500) * _TIME)
        * np.exp(-between(random, 4, 200) * _TIME)
        for _ in range(random.integers(1, 7))
    )
    rung = scipy.signal.fftconvolve(sound, ringing)[:_LENGTH]
    return rung if random.random() < 0.5 else _coloured(sound, random)
