"""A few fixed, simulated microphones, to see how much of a score is owed to the real one."""

from dataclasses import replace

from sorilab.corpora.example import Example
from sorilab.sound.effects import ColouredNoise, Filter

# Each one's gains in dB from low to high, its signal-to-noise ratio, and its noise's slope.
MICROPHONES = (
    ((-10, -4, 3, 8, 2, -6, -9), 20, 1.0),
    ((7, 3, -5, -8, 0, 6, 2), 30, 0.0),
    ((-3, 8, 4, -2, -9, -3, 8), 25, 2.0),
)


def through_microphone(example: Example, number: int) -> Example:
    """Numbers past the last microphone start again, with other noise."""
    gains, snr_db, slope = MICROPHONES[number % len(MICROPHONES)]
    noise = ColouredNoise(snr_db, slope, seed=number)
    return replace(example, effects=(*example.effects, noise, Filter(gains, False)), near=None)
