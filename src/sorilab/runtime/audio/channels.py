"""Turning several channels, or several recordings of one voice, into one."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from sorilab.runtime.audio.resampling import fast_size
from sorilab.runtime.errors import UserError

Channel = int | Literal["mean", "delay_and_sum"]
# Sound crosses an array 1.7 m wide in this time.
_LONGEST_DELAY_SECONDS = 0.005
_STEPS_PER_SAMPLE = 4
# The sum of unrelated channels has all of their power, and that of like ones more.
_CANCELLED_SHARE = 0.3
CANCELLING = "the channels cancel each other, so the loudest is heard alone"


def to_mono(samples: np.ndarray, rate: int, channel: Channel = "mean") -> np.ndarray:
    """Reduce [channels, time] to [time]: by the mean, one channel (from 0), or a beam."""
    if len(samples) == 1:
        return samples[0]
    if channel == "mean":
        return without_cancelling(samples).mean(axis=0)
    if channel == "delay_and_sum":
        return _delay_and_sum(without_cancelling(samples), rate)
    if not 0 <= channel < len(samples):
        raise UserError(
            f"audio.channel={channel}, but the audio has channels 0 to {len(samples) - 1}"
        )
    return samples[channel]


def channels_cancel(samples: np.ndarray) -> bool:
    """Whether adding [channels, time] would lose the sound, as when one is wired in reverse."""
    return len(samples) > 1 and bool(
        samples.sum(axis=0).var() < _CANCELLED_SHARE * samples.var(axis=1).sum()
    )


def without_cancelling(samples: np.ndarray) -> np.ndarray:
    """The channels as they are; or if they cancel, the loudest in place of each."""
    if not channels_cancel(samples):
        return samples
    return samples[[samples.var(axis=1).argmax()] * len(samples)]


def channel_delays(samples: np.ndarray, rate: int) -> np.ndarray:
    """Each channel's delay behind the first, in samples, by GCC-PHAT."""
    size = fast_size(samples.shape[1] + round(_LONGEST_DELAY_SECONDS * rate))
    spectra = np.fft.rfft(samples, size)
    cross = spectra * spectra[0].conj()
    correlation = np.fft.irfft(cross / (np.abs(cross) + 1e-20), size)
    reach = min(round(_LONGEST_DELAY_SECONDS * rate), samples.shape[1])
    lags, steps = np.arange(-reach, reach + 1), np.arange(-reach, reach, 1 / _STEPS_PER_SAMPLE)
    return steps[(correlation[:, lags] @ np.sinc(lags[:, None] - steps)).argmax(axis=1)]


def _delay_and_sum(samples: np.ndarray, rate: int) -> np.ndarray:
    length = samples.shape[1]
    size = fast_size(length + round(_LONGEST_DELAY_SECONDS * rate))
    advance = np.exp(2j * np.pi * np.outer(channel_delays(samples, rate), np.fft.rfftfreq(size)))
    beam = np.fft.irfft((np.fft.rfft(samples, size) * advance).mean(axis=0), size)
    return beam[:length].astype(np.float32)


def joined(recordings: Sequence[np.ndarray], most: int) -> np.ndarray:
    """Mono samples, each at one level, and within `most` in all. A copy adds nothing.

    >>> joined([np.array([1, -1]), np.array([1, -1]), np.array([0, 4, -4])], 9).tolist()
    [1.0, -1.0, 0.0, 1.0, -1.0]
    """
    distinct = {recording.tobytes(): recording for recording in recordings}.values()
    share = min(most / sum(map(len, distinct)), 1)
    parts = [each[: max(int(share * len(each)), 1)] for each in distinct]
    centred = [part - part.mean() for part in parts]
    return np.concatenate([x / (np.abs(x).max() or 1) for x in centred]).astype(np.float32)
