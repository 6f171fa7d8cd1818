"""Speeding speech up or slowing it down, with its pitch kept."""

import numpy as np

from sorilab.kernels.framing import wsola_starts

_HOP_SECONDS = 0.0125
# Half the longest pitch period each way, so that a matching period is always in reach.
_REACH_SECONDS = 0.007


def change_tempo(samples: np.ndarray, rate: int, tempo: float) -> np.ndarray:
    """Return [channels, time] that lasts 1 / `tempo` as long."""
    hop, reach = round(_HOP_SECONDS * rate), round(_REACH_SECONDS * rate)
    length = round(samples.shape[1] / tempo)
    count = length // hop + 2
    padded = np.pad(samples, [(0, 0), (hop + reach, reach + 2 * hop + round(2 * hop * tempo))])
    starts = wsola_starts(padded.mean(axis=0), count, hop, float(tempo), reach)
    window = np.hanning(2 * hop + 1)[:-1].astype(np.float32)
    pieces = padded[:, starts[:, None] + np.arange(2 * hop)] * window
    return (pieces[:, :-1, hop:] + pieces[:, 1:, :hop]).reshape(len(samples), -1)[:, :length]
