"""Online backpropagation for many small one-output nets at once (Rhee et al., 2002, eq. 3-10).

One net's update must finish before its next pattern starts, which leaves the processor waiting.
So `LANES` nets advance side by side, each in one lane of two SIMD vectors.
"""

import numpy as np

from sorilab.kernels.compiler import kernel
from sorilab.kernels.simd import (
    WIDTH,
    at_least,
    constant,
    load,
    minimum,
    pair_add_dot,
    pair_dot,
    row_add,
    row_dot,
    spread,
    store,
    tanh,
)

LANES = 2 * WIDTH
Sizes = tuple[tuple[int, ...], tuple[int, ...]]
_LENGTH, _CAP, _LEARNS, _ENERGY, _UPDATES = range(5)


def compiled_sizes(patterns: np.ndarray, output_weights: np.ndarray) -> Sizes:
    """The last argument of `train_lanes`, which is compiled once for each shape of net."""
    return constant(output_weights.shape[1] - 1), constant(patterns.shape[1] // WIDTH)


@kernel
def train_lanes(
    patterns: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    nets: np.ndarray,
    hidden_weights: np.ndarray,
    output_weights: np.ndarray,
    target: float,
    slope: float,
    rate: float,
    adaptive: bool,
    caps: np.ndarray,
    omit_below: float,
    error_energy: np.ndarray,
    updates: np.ndarray,
    sizes: Sizes,
) -> None:
    """Train up to `LANES` nets for one epoch, in place.

    patterns: [patterns, inputs], from `with_bias`.
    order, bounds: net n sees `order[bounds[n]:bounds[n + 1]]`, with targets +, -, +, - `target`.
    hidden_weights: [all nets * hidden, inputs]. output_weights: [all nets, hidden + 1].
    A unit gives tanh(slope * sum / 2). The rate is `rate`, or if `adaptive`,
    min(rate * tanh(e²), caps[n]). A pattern with e² below `omit_below` changes nothing.
    Sets error_energy[n] to the epoch's mean e² / 2, and adds to updates[n].
    """
    units, blocks, gain = len(sizes[0]), len(sizes[1]), slope / 2
    paired = units - units % 2
    first, last, shown = bounds[nets], bounds[nets + 1] - 1, np.zeros(LANES, np.intp)
    lanes, weights = np.zeros((5, LANES), np.float32), np.zeros((units + 1, LANES), np.float32)
    hidden = np.zeros((units, LANES), np.float32)
    for lane, net in enumerate(nets):
        lanes[_LENGTH, lane], lanes[_CAP, lane] = last[lane] + 1 - first[lane], caps[net]
        for unit in range(units + 1):
            weights[unit, lane] = output_weights[net, unit]

    # A step's change to the hidden weights waits in `hidden` until the next step reads them, so
    # that they are loaded once. The one step beyond the end makes the last change.
    for step in range(int(lanes[_LENGTH].max()) + 1):
        for lane in range(len(nets)):
            learnt, row = shown[lane], nets[lane] * units
            shown[lane] = pattern = order[np.uintp(min(first[lane] + step, last[lane]))]
            if lanes[_LEARNS, lane]:
                for unit in range(0, paired, 2):
                    changes = hidden[unit, lane], hidden[unit + 1, lane]
                    hidden[unit, lane], hidden[unit + 1, lane] = pair_add_dot(
                        hidden_weights, row + unit, changes, patterns, learnt, pattern, blocks
                    )
                for unit in range(paired, units):
                    change = hidden[unit, lane]
                    row_add(hidden_weights, row + unit, change, patterns, learnt, blocks)
                    hidden[unit, lane] = row_dot(
                        hidden_weights, row + unit, patterns, pattern, blocks
                    )
            else:
                for unit in range(0, paired, 2):
                    hidden[unit, lane], hidden[unit + 1, lane] = pair_dot(
                        hidden_weights, row + unit, patterns, pattern, blocks
                    )
                for unit in range(paired, units):
                    hidden[unit, lane] = row_dot(
                        hidden_weights, row + unit, patterns, pattern, blocks
                    )
        for at in range(0, len(nets), WIDTH):
            summed = load(weights, units, at)
            for unit in range(units):
                level = tanh(gain * load(hidden, unit, at))
                store(hidden, unit, at, level)
                summed += load(weights, unit, at) * level
            output = tanh(gain * summed)

            running = at_least(load(lanes, _LENGTH, at), step + 1)
            error = ((-target if step % 2 else target) - output) * running
            squared = error * error
            learns = at_least(squared, omit_below) * running
            own_rate = (
                minimum(rate * tanh(squared), load(lanes, _CAP, at)) if adaptive else spread(rate)
            )
            signal = own_rate * (learns * error * gain * (1 - output * output))
            store(lanes, _ENERGY, at, load(lanes, _ENERGY, at) + squared)
            store(lanes, _UPDATES, at, load(lanes, _UPDATES, at) + learns)

            store(weights, units, at, load(weights, units, at) + signal)
            for unit in range(units):
                level, weight = load(hidden, unit, at), load(weights, unit, at)
                store(weights, unit, at, weight + signal * level)
                store(hidden, unit, at, signal * (weight * gain * (1 - level * level)))
            store(lanes, _LEARNS, at, learns)

    for lane, net in enumerate(nets):
        for unit in range(units + 1):
            output_weights[net, unit] = weights[unit, lane]
        error_energy[net] = lanes[_ENERGY, lane] / (2 * lanes[_LENGTH, lane])
        updates[net] += int(lanes[_UPDATES, lane])
