"""Linear prediction: x[t] ≈ sum of a[i] x[t - i] (Park et al., eq. 1 and 2)."""

import numpy as np

from sorilab.kernels.compiler import kernel

# A pure tone is perfectly predictable. Noise this far down (-90 dB) keeps the filter stable.
NOISE_FLOOR = 1e-9
LARGEST_PARCOR = 0.9999999


@kernel
def autocorrelation(frames: np.ndarray, width: int, order: int) -> np.ndarray:
    """Lags 0 to `order` of the first `width` samples of each frame, in float64."""
    lags = np.empty((len(frames), order + 1))
    samples = np.zeros(width + order)
    for index in range(len(frames)):
        for position in range(width):
            samples[position] = frames[index, position]
        for lag in range(order + 1):
            later, total = samples[lag:], 0.0
            for position in range(width):
                total += samples[position] * later[position]
            lags[index, lag] = total
    return lags


@kernel
def levinson(lags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return predictors and PARCOR coefficients, each [frames, order], and the residual energy.

    The first PARCOR coefficient is lags[1] / lags[0]. A silent frame gives zeros.
    """
    count, order = lags.shape[0], lags.shape[1] - 1
    predictors, parcor = np.zeros((count, order)), np.zeros((count, order))
    residual, before = np.empty(count), np.empty(order)
    for index in range(count):
        error = lags[index, 0] * (1 + NOISE_FLOOR) + 1e-30
        for step in range(order):
            unexplained = lags[index, step + 1]
            for tap in range(step):
                before[tap] = predictors[index, tap]
                unexplained -= before[tap] * lags[index, step - tap]
            reflection = min(max(unexplained / error, -LARGEST_PARCOR), LARGEST_PARCOR)
            for tap in range(step):
                predictors[index, tap] -= reflection * before[step - 1 - tap]
            predictors[index, step] = parcor[index, step] = reflection
            error *= 1 - reflection * reflection
        residual[index] = error
    return predictors, parcor, residual


@kernel
def lpc_cepstra(predictors: np.ndarray, count: int) -> np.ndarray:
    """Cepstra 1 to `count` of the all-pole filter; `count` may exceed the order."""
    order = predictors.shape[1]
    cepstra = np.zeros((len(predictors), count))
    for index in range(len(predictors)):
        for n in range(1, count + 1):
            total = n * predictors[index, n - 1] if n <= order else 0.0
            for i in range(max(1, n - order), n):
                total += i * cepstra[index, i - 1] * predictors[index, n - i - 1]
            cepstra[index, n - 1] = total / n
    return cepstra


@kernel
def line_frequencies(parcor: np.ndarray) -> np.ndarray:
    """Line spectral frequencies in radians, rising, [frames, order], from PARCOR coefficients.

    The lattice's backward over forward response is all-pass: its phase falls steadily with
    frequency and passes a multiple of pi at each line. Counting those passes tells how many lines
    lie below a frequency, so bisection finds each one, where a grid search can miss a close pair.
    """
    count, order = parcor.shape
    frequencies = np.empty((count, order))
    cosine, sine = np.empty(order), np.empty(order)
    real, imaginary, passes = np.empty(order), np.empty(order), np.empty(order)
    for index in range(count):
        cosine[:] = 0.0
        for halving in range(1, 33):
            for line in range(order):
                sine[line] = np.sqrt(1 - cosine[line] ** 2)
                real[line], imaginary[line], passes[line] = cosine[line], sine[line], 0.0
            for reflection in parcor[index]:
                for line in range(order):
                    # The lattice step keeps the point on its side of the real axis.
                    x, y = real[line], imaginary[line]
                    norm = 1 / (1 - 2 * reflection * x + reflection**2)
                    x = ((1 + reflection**2) * x - 2 * reflection) * norm
                    y = (1 - reflection**2) * y * norm
                    # The delay turns it by less than pi.
                    real[line] = x * cosine[line] - y * sine[line]
                    imaginary[line] = x * sine[line] + y * cosine[line]
                    passes[line] += (imaginary[line] < 0) != (y < 0)
            step = 0.5**halving
            for line in range(order):
                cosine[line] += step if passes[line] > line else -step
        frequencies[index] = np.arccos(cosine)
    return frequencies
