"""Generated noise, and mixing noise into speech at a set signal-to-noise ratio."""

import numpy as np

from sorilab.sound.fourier import fast_size

_FRAME_SECONDS = 0.02
_ACTIVE_RANGE_DB = 25
# Below this the spectrum is flat, or inaudible rumble would take most of the power.
_CORNER_HZ = 100


def coloured_noise(
    shape: tuple[int, ...], rate: int, slope: float, random: "np.random.Generator"
) -> np.ndarray:
    """Gaussian noise whose power falls as frequency to the `slope`: 0 is white, 1 is pink."""
    size = fast_size(shape[-1])
    white = random.standard_normal((*shape[:-1], size // 2 * 2 + 2), np.float32).view(np.complex64)
    gain = np.maximum(np.fft.rfftfreq(size, 1 / rate), _CORNER_HZ) ** (-slope / 2)
    return np.fft.irfft(white * gain.astype(np.float32), size)[..., : shape[-1]]


def speech_power(samples: np.ndarray, rate: int) -> float:
    """Mean power of [..., time] while speech is active, so that pauses do not lower it."""
    centred = np.atleast_2d(samples - samples.mean(axis=-1, keepdims=True))
    power = np.square(centred).mean(axis=0)
    width = min(round(_FRAME_SECONDS * rate), len(power))
    frames = power[: len(power) // width * width].reshape(-1, width).mean(axis=1)
    return float(frames[frames >= frames.max() * 10 ** (-_ACTIVE_RANGE_DB / 10)].mean())


def add_noise(samples: np.ndarray, noise: np.ndarray, rate: int, snr_db: float) -> np.ndarray:
    """Add `noise`, scaled to lie `snr_db` below the active speech."""
    noise = noise - noise.mean(axis=-1, keepdims=True)
    wanted = speech_power(samples, rate) * 10 ** (-snr_db / 10)
    return samples + noise * np.float32(np.sqrt(wanted / max(np.square(noise).mean(), 1e-30)))
