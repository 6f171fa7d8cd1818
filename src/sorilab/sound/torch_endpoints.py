"""`find_endpoints` in torch, with no branch or loop on the audio, so that it can be exported."""

import numpy as np
import torch
from torch.nn import functional

from sorilab.runtime.audio import speech as fast
from sorilab.runtime.audio.resampling import fast_size
from sorilab.sound.torch_frames import constant, cut, power_spectra, sinusoid


def trimmed(
    samples: torch.Tensor, rate: int, margin_seconds: float = 0.02, least_seconds: float = 0
) -> torch.Tensor:
    """The part of mono `samples` [time] that holds the speech."""
    # Slicing needs the ends on the CPU in any case.
    start, stop = torch_endpoints(samples.cpu(), rate, margin_seconds, least_seconds)
    return samples[start:stop]


def torch_endpoints(
    samples: torch.Tensor, rate: int, margin_seconds: float, least_seconds: float = 0
) -> tuple[torch.Tensor, torch.Tensor]:
    hop, length = (
        round(fast.ENDPOINT_HOP_SECONDS * rate),
        torch.ones_like(samples, dtype=torch.long).sum(),
    )
    fewest = (fast.WINDOW_HOPS + 2 * fast.NOISE_FRAMES) * hop
    # A clip too short to judge is measured all the same, and then kept whole.
    measured = samples[torch.arange(length.clamp(min=fewest)) % length]  # type: ignore[call-overload]
    vowels, sounds = _vowels_and_sounds(*_measure(measured.detach(), rate, hop))
    frames = torch.ones_like(vowels, dtype=torch.long).sum()
    last, first = _reach(vowels, sounds), frames - _reach(vowels.flip(0), sounds.flip(0))
    margin, least = round(margin_seconds * rate), round(least_seconds * rate)
    start = ((first + 1) * hop - margin).clamp(min=0) * (first > 0)
    stop = torch.minimum((last + fast.WINDOW_HOPS - 2) * hop + margin, length)
    stop = torch.where(last < frames, stop, length)
    widened = torch.minimum((start + stop - least).clamp(min=0) // 2, length - least).clamp(min=0)
    short = stop - start < least
    start = torch.where(short, widened, start)
    stop = torch.where(short, torch.minimum(widened + least, length), stop)
    whole = (length < fewest) | ~vowels.any()
    return start * ~whole, torch.where(whole, length, stop)


def _measure(samples: torch.Tensor, rate: int, hop: int) -> tuple[torch.Tensor, ...]:
    width = fast.WINDOW_HOPS * hop
    window, frames = np.hanning(width), cut(samples, width, hop)
    size = fast_size(width + rate // fast.PITCH_HZ[0])
    centred = frames - frames.mean(dim=1, keepdim=True)
    power = power_spectra(centred * torch.tensor(window, dtype=torch.float32), size)
    hertz = np.fft.rfftfreq(size, 1 / rate)
    voiced = (hertz >= fast.VOICE_BAND_HZ[0]) & (hertz <= fast.VOICE_BAND_HZ[1])
    hissed = hertz >= min(fast.FRICATIVE_BAND_FROM_HZ, rate / 3)
    lags = np.arange(rate // fast.PITCH_HZ[1], rate // fast.PITCH_HZ[0])
    taper = np.fft.irfft(np.abs(np.fft.rfft(window, size)) ** 2, size)
    cosines = sinusoid(np.cos, np.flatnonzero(voiced), lags, size) * constant(
        taper[0] / taper[lags]
    )
    sums = power @ constant(1.0 * np.column_stack([voiced, hissed]))
    correlation = power[:, constant(np.flatnonzero(voiced))] @ cosines
    tiny = power.max() * 1e-18 + 1e-30
    levels = 10 * (sums + tiny).log10()
    return levels[:, 0], levels[:, 1], correlation.amax(dim=1) / (sums[:, 0] + tiny / 2)


def _vowels_and_sounds(
    voice: torch.Tensor, fricative: torch.Tensor, periodicity: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor]:
    top, means = voice.max(), _stretch_means(voice)
    dead = _any_within(
        voice < top - 100, fast.WINDOW_HOPS, fast.NOISE_FRAMES + fast.WINDOW_HOPS - 1
    )
    live = ~dead[: 1 - fast.NOISE_FRAMES]
    places = live | ~(live & (means < top - 20)).any()
    voice_noise, fricative_noise = (
        _stretch_means(x).masked_fill(~places, np.inf).min() for x in (voice, fricative)
    )
    loud = voice > torch.maximum(top - fast.VOWEL_RANGE_DB, (voice_noise + top) / 2)
    vowels = _in_runs(loud & (periodicity > fast.LEAST_PERIODICITY), fast.SHORTEST_VOWEL_FRAMES)
    vowels = vowels | (_in_runs(loud, fast.SHORTEST_VOWEL_FRAMES) & ~vowels.any())
    hissing = (fricative > voice - 3) | (voice < voice_noise + 7)
    audible = voice > torch.maximum(voice_noise + 7, top - 22)
    hissed = fricative > torch.maximum(fricative_noise + 5, fricative.max() - 30)
    return vowels, _in_runs(audible | (hissing & hissed) | loud, fast.SHORTEST_SOUND_FRAMES)


def _reach(vowels: torch.Tensor, sounds: torch.Tensor) -> torch.Tensor:
    """The first frame after the last vowel from which no sound is within a closure's length."""
    places = torch.ones_like(vowels, dtype=torch.long).cumsum(0)
    edge, vowel_end = places[-1], (places * vowels).max()
    ends = (places > vowel_end) & ~_any_within(sounds, 0, fast.LONGEST_CLOSURE_FRAMES)
    end = torch.where(ends, places - 1, edge).min()
    end = torch.minimum(end, vowel_end + fast.LONGEST_CONSONANTS_FRAMES)
    return torch.where(edge - end <= fast.NOISE_FRAMES, edge, end)


def _stretch_means(level: torch.Tensor) -> torch.Tensor:
    return cut(level, fast.NOISE_FRAMES, 1).mean(dim=1)


def _any_within(marked: torch.Tensor, before: int, after: int, outside: int = 0) -> torch.Tensor:
    padded = functional.pad(marked.float(), (before, after), value=outside)
    return cut(padded, before + after + 1, 1).amax(dim=1) > 0


def _in_runs(marked: torch.Tensor, shortest: int) -> torch.Tensor:
    return _any_within(~_any_within(~marked, 0, shortest - 1, outside=1), shortest - 1, 0)
