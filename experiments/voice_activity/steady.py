"""Synthetic mains hums, fans and hisses, to test on. Training has others of like kinds."""

import numpy as np

from sorilab.runtime.audio.effects import coloured_noise

_COUNT, _SECONDS = 100, (1, 2, 5)


def steady_noises(rate: int) -> list[np.ndarray]:
    random, found = np.random.default_rng(1), []
    for number in range(_COUNT):
        time = np.arange(rate * random.choice(_SECONDS)) / rate
        air = coloured_noise((1, len(time)), rate, random.uniform(0, 2), random)[0]
        pitch = random.choice([50, 60, 100, 120]) if number % 2 else random.uniform(70, 260)
        orders = np.arange(1, random.integers(2, 30))
        gains = random.lognormal(0, 0.7, len(orders)) / orders
        hum = gains @ np.sin(2 * np.pi * pitch * np.outer(orders, time))
        sound = hum / hum.std() + 10 ** random.uniform(-2, 1) * air / air.std()
        found.append((sound / np.abs(sound).max() * 10 ** random.uniform(-2.5, -0.3)).astype("f4"))
    return found
