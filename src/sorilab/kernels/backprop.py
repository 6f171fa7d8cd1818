"""Online backpropagation for one net with a hidden layer and any number of outputs."""

import numpy as np

from sorilab.kernels.compiler import inlined, kernel
from sorilab.kernels.simd import (
    WIDTH,
    constant,
    exp,
    load,
    row_add,
    row_dot,
    spread,
    store,
    tanh,
    total,
)


def compiled_sizes(*weights: np.ndarray) -> tuple[tuple[int, ...], ...]:
    """The last argument of `train_epoch`, from the hidden and the output weights."""
    return tuple(constant(layer.shape[1] // WIDTH) for layer in weights)


@kernel
def train_epoch(
    inputs: np.ndarray,
    targets: np.ndarray,
    order: np.ndarray,
    hidden_weights: np.ndarray,
    output_weights: np.ndarray,
    error_weights: np.ndarray,
    weighting: np.ndarray,
    gains: np.ndarray,
    error_unit: float,
    slope: float,
    rate: float,
    adaptive: bool,
    cap: float,
    omit_below: float,
    sizes: tuple[tuple[int, ...], ...],
) -> tuple[float, int]:
    """Show the patterns in `order`, descending sum(error_weights * e²) / 2 after each.

    inputs: [patterns, inputs], from `with_bias`. targets: [patterns, outputs], padded.
    hidden_weights: [hidden, inputs]. output_weights: [outputs, hidden + 1], padded.
    error_weights: [any, outputs], padded; `weighting` gives each pattern's row of it.
    gains: multiplies each pattern's rate; a negative one pushes the prediction away.
    A unit gives tanh(slope * sum / 2). A pattern's e² is its weighted sum in `error_unit`s; the
    rules for the rate and for omission are those of `train_lanes`.
    Returns the mean e² / 2 and the number of updates.
    """
    gain = slope / 2
    hidden = np.zeros((1, output_weights.shape[1]), np.float32)
    blame, signal = np.zeros_like(hidden), np.zeros((1, targets.shape[1]), np.float32)
    energy, updates = 0.0, 0
    for pattern in order:
        _forward(inputs, pattern, hidden_weights, output_weights, gain, hidden, signal, sizes)
        squares = spread(0)
        for column in range(0, signal.shape[1], WIDTH):
            level = tanh(gain * load(signal, 0, column))
            error = load(targets, pattern, column) - level
            weighted = load(error_weights, weighting[pattern], column) * error
            squares += weighted * error
            store(signal, 0, column, weighted * gain * (1 - level * level))
        squared = total(squares) / error_unit
        energy += squared / 2
        if squared < omit_below:
            continue
        updates += 1
        own_rate = gains[pattern] * (min(rate * np.tanh(squared), cap) if adaptive else rate)
        layers = hidden_weights, output_weights
        _backward(inputs, pattern, layers, gain, own_rate, hidden, signal, blame, sizes)
    return energy / len(order), updates


@kernel
def train_softmax_epoch(
    inputs: np.ndarray,
    labels: np.ndarray,
    order: np.ndarray,
    hidden_weights: np.ndarray,
    output_weights: np.ndarray,
    slope: float,
    rate: float,
    adaptive: bool,
    cap: float,
    omit_below: float,
    sizes: tuple[tuple[int, ...], ...],
) -> tuple[float, int]:
    """As `train_epoch`, descending the cross-entropy of a softmax to each pattern's label.

    A pattern's e² is half the summed squares of its posteriors' errors, so that it is at most 1.
    """
    outputs, gain = len(output_weights), slope / 2
    hidden = np.zeros((1, output_weights.shape[1]), np.float32)
    blame, signal = np.zeros_like(hidden), np.zeros((1, -(-outputs // WIDTH) * WIDTH), np.float32)
    energy, updates = 0.0, 0
    for pattern in order:
        _forward(inputs, pattern, hidden_weights, output_weights, gain, hidden, signal, sizes)
        highest = signal[0, :outputs].max()
        for column in range(0, signal.shape[1], WIDTH):
            store(signal, 0, column, exp(load(signal, 0, column) - highest))
        share, squared = -1 / signal[0, :outputs].sum(), 0.0
        for output in range(outputs):
            signal[0, output] = share * signal[0, output] + (output == labels[pattern])
            squared += signal[0, output] ** 2 / 2
        energy += squared / 2
        if squared < omit_below:
            continue
        updates += 1
        own_rate = min(rate * np.tanh(squared), cap) if adaptive else rate
        layers = hidden_weights, output_weights
        _backward(inputs, pattern, layers, gain, own_rate, hidden, signal, blame, sizes)
    return energy / len(order), updates


@inlined
def _forward(
    inputs: np.ndarray,
    pattern: int,
    hidden_weights: np.ndarray,
    output_weights: np.ndarray,
    gain: float,
    hidden: np.ndarray,
    sums: np.ndarray,
    sizes: tuple[tuple[int, ...], ...],
) -> None:
    """Fill `hidden` with the hidden units' levels, and `sums` with the output units' inputs."""
    units = len(hidden_weights)
    for unit in range(units):
        hidden[0, unit] = row_dot(hidden_weights, unit, inputs, pattern, len(sizes[0]))
    for column in range(0, hidden.shape[1], WIDTH):
        store(hidden, 0, column, tanh(gain * load(hidden, 0, column)))
    hidden[0, units] = 1
    for output in range(len(output_weights)):
        sums[0, output] = row_dot(output_weights, output, hidden, 0, len(sizes[1]))


@inlined
def _backward(
    inputs: np.ndarray,
    pattern: int,
    layers: tuple[np.ndarray, np.ndarray],
    gain: float,
    rate: float,
    hidden: np.ndarray,
    signal: np.ndarray,
    blame: np.ndarray,
    sizes: tuple[tuple[int, ...], ...],
) -> None:
    """Move both layers along `signal`, the descent at the output units' inputs."""
    hidden_weights, output_weights = layers
    for column in range(0, hidden.shape[1], WIDTH):
        store(blame, 0, column, spread(0))
    for output in range(len(output_weights)):
        row_add(blame, 0, signal[0, output], output_weights, output, len(sizes[1]))
        row_add(output_weights, output, rate * signal[0, output], hidden, 0, len(sizes[1]))
    for column in range(0, hidden.shape[1], WIDTH):
        level = load(hidden, 0, column)
        store(blame, 0, column, load(blame, 0, column) * rate * gain * (1 - level * level))
    for unit in range(len(hidden_weights)):
        row_add(hidden_weights, unit, blame[0, unit], inputs, pattern, len(sizes[0]))
