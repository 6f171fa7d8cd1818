"""Cutting a take that has just been recorded, and saying what is wrong with it."""

from typing import NamedTuple

import numpy as np

from sorilab.runtime.audio.effects import Cut, speech_power
from sorilab.runtime.audio.examples import Example
from sorilab.runtime.audio.pauses import PauseRule, speech_in
from sorilab.runtime.audio.reading import Sound
from sorilab.runtime.recordings import held_recording
from sorilab.runtime.rejection import NO_VOICE
from sorilab.sound.levels import CLIPPED_SHARE, levels_of, loudest_channel

_LEAST_SNR_DB, _FEWEST_PAUSE_SECONDS = 15, 0.1
# A browser resamples what has been clipped, which then no longer lies flat.
_FULL_SCALE, _SECONDS_AT_FULL_SCALE = 0.99, 0.001


class Take(NamedTuple):
    cut: Sound | None
    """The speech and its margins; None if nobody speaks."""
    faults: list[str]


def judge_take(sound: Sound, is_live: bool = True) -> Take:
    """Unless it `is_live`, it may have been cut on purpose."""
    (speech,) = speech_in([Example.of(held_recording(sound, "the take"))], "mean")
    if speech is None:
        return Take(None, [NO_VOICE])
    (start, end), (earliest, latest), margin = speech.words, speech.room, PauseRule.margin
    samples, rate, faults = loudest_channel(sound), sound.rate, []
    first, last, room_first, room_last = (round(x * rate) for x in (start, end, earliest, latest))
    words = samples[first:last]
    is_full = np.count_nonzero(np.abs(words) >= _FULL_SCALE) > _SECONDS_AT_FULL_SCALE * rate
    if is_full or levels_of(words, rate).clipped > CLIPPED_SHARE:
        faults.append("It is clipped: move back, or turn the microphone down.")
    if is_live and sound.seconds - end < _FEWEST_PAUSE_SECONDS:
        faults.append("It may be cut off: the speech goes on to its end.")
    pauses = np.concatenate([samples[room_first:first], samples[last:room_last]])
    if len(pauses) > _FEWEST_PAUSE_SECONDS * rate and pauses.any():
        snr = 10 * np.log10(speech_power(words, rate) / (pauses.var() + 1e-20))
        if snr < _LEAST_SNR_DB:
            faults.append(f"It is noisy: the speech is only {snr:.0f} dB above the room.")
    cut = Cut(max(start - margin, earliest), min(end + margin, latest))
    return Take(Sound(cut.apply(sound.samples, rate), rate), faults)
