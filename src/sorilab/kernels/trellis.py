"""Viterbi and forward-backward on any state graph, given each state's score for each frame.

A graph's first nodes are states: each takes one frame, and is entered from the frame before.
The rest are junctions, which take no time and are entered from states or earlier junctions.
Paths start at the first junction and end at the last.

Every kernel takes `scores` [rows, frames] and `bounds`, the utterances' edges among the frames.
An utterance with no path scores -inf.
"""

import numpy as np

from sorilab.kernels.compiler import exact, exact_inlined, inlined
from sorilab.runtime.decoding.graphs import Trellis

# A term this far below the largest changes their sum by less than 1e-8.
_NEGLIGIBLE = 19.0
_LEAST_OCCUPANCY = 1e-9
_STEPS_PER_NAT = 16


def _sum_table() -> np.ndarray:
    """Most states have two arcs in. By the gap between them: what the smaller adds to the log of
    their sum, its share, and the two derivatives that a series needs to be good to 1e-6.

    A finer table would need no series, but would not stay in the cache.
    """
    # The last row is for the gaps that round up to a negligible one.
    gaps = np.append(np.arange(_NEGLIGIBLE * _STEPS_PER_NAT) / _STEPS_PER_NAT, np.inf)
    share = 1 / (1 + np.exp(gaps))
    slope = share * (share - 1)
    return np.column_stack([np.log1p(np.exp(-gaps)), share, slope, slope * (2 * share - 1)])


_SUMS = _sum_table()


@exact
def viterbi(trellis: Trellis, scores: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each utterance's best score, and the arc by which its path enters each frame."""
    rows, starts, sources, weights = trellis
    states, nodes = len(rows), len(starts) - 1
    totals, path = np.empty(len(bounds) - 1), np.full(bounds[-1], -1, np.int32)
    best_arcs = np.empty((np.diff(bounds).max() + 1, nodes), np.uint32)
    levels = np.empty((2, nodes))
    for utterance in range(len(totals)):
        first, length = bounds[utterance], bounds[utterance + 1] - bounds[utterance]
        levels[:] = -np.inf
        for time in range(length + 1):
            now, frame = np.uint32(time % 2), np.uint32(first + time - 1)
            for node in range(np.uint32(0 if time else states), np.uint32(nodes)):
                heard = np.uint32(now ^ (node < states))
                best, best_arc = 0.0 if time == 0 and node == states else -np.inf, np.uint32(0)
                for arc in range(starts[node], starts[node + np.uint32(1)]):
                    level = levels[heard, sources[arc]] + weights[arc]
                    best_arc = np.uint32(arc) if level > best else best_arc
                    best = max(best, level)
                levels[now, node] = best + scores[rows[node], frame] if node < states else best
                best_arcs[time, node] = best_arc
        totals[utterance] = levels[length % 2, nodes - 1]
        time, place = length if totals[utterance] > -np.inf else 0, nodes - 1
        while time > 0:
            taken = best_arcs[time, place]
            if place < states:
                time -= 1
                path[first + time] = taken
            place = int(sources[taken])
    return totals, path


@exact
def forward(trellis: Trellis, scores: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Return each utterance's score, summed over all its paths."""
    totals = np.empty(len(bounds) - 1)
    for utterance in range(len(totals)):
        totals[utterance] = _sweep(trellis, scores, bounds[utterance], bounds[utterance + 1], None)
    return totals


@exact
def forward_backward(
    trellis: Trellis, scores: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return each utterance's score, the occupancy shaped like `scores`, and each arc's count.

    The forward pass notes each arc's share of the node that it enters. Occupancy then flows back
    along those shares, so the backward pass needs no logarithms.
    """
    rows, starts, sources, _ = trellis
    states, nodes = len(rows), len(starts) - 1
    totals, counts = np.empty(len(bounds) - 1), np.zeros(len(sources))
    occupancy = np.zeros(scores.shape, np.float32)
    shares = np.empty((np.diff(bounds).max() + 1, len(sources)), np.float32)
    flows = np.empty((2, nodes))
    for utterance in range(len(totals)):
        first, length = bounds[utterance], bounds[utterance + 1] - bounds[utterance]
        totals[utterance] = _sweep(trellis, scores, first, first + length, shares)
        flows[:] = 0
        flows[length % 2, nodes - 1] = totals[utterance] > -np.inf
        for time in range(length, -1, -1):
            now = time % 2
            for node in range(nodes - 1, -1, -1):
                flow, flows[now, node] = flows[now, node], 0.0
                if flow < _LEAST_OCCUPANCY:
                    continue
                if node < states:
                    occupancy[rows[node], first + time - 1] += flow
                for arc in range(starts[node], starts[node + 1]):
                    flows[now ^ (node < states), sources[arc]] += flow * shares[time, arc]
                    counts[arc] += flow * shares[time, arc]
    return totals, occupancy, counts


@exact
def _sweep(
    trellis: Trellis, scores: np.ndarray, first: int, stop: int, shares: np.ndarray | None
) -> float:
    """The forward pass over one utterance. `shares`, if they are wanted, has a row per time."""
    rows, starts, sources, weights = trellis
    # Unsigned indices spare Numba its checks for negative ones.
    states, nodes, one = np.uintp(len(rows)), np.uintp(len(starts) - 1), np.uintp(1)
    # The levels of even times, and then those of odd times.
    levels = np.full(2 * (len(starts) - 1), -np.inf)
    now, before = np.uintp(0), nodes
    for time in range(stop - first + 1):
        now, before = before, now
        frame, kept = np.uintp(first + time - 1), np.uintp(time)
        for node in range(np.uintp(0), states if time else np.uintp(0)):
            low, high = np.uintp(starts[node]), np.uintp(starts[node + one])
            level = _entering(sources, weights, low, high, levels, before, shares, kept)
            levels[now + node] = level + scores[rows[node], frame]
        for node in range(states, nodes):
            low, high = np.uintp(starts[node]), np.uintp(starts[node + one])
            level = _entering(sources, weights, low, high, levels, now, shares, kept)
            levels[now + node] = 0.0 if time == 0 and node == states else level
    return levels[now + nodes - one]


@exact_inlined
def _entering(
    sources: np.ndarray,
    weights: np.ndarray,
    low: np.uintp,
    high: np.uintp,
    levels: np.ndarray,
    heard: np.uintp,
    shares: np.ndarray | None,
    kept: np.uintp,
) -> float:
    """The log sum over the arcs from `low` up to `high`, whose shares go to `shares[kept]`."""
    other = low + np.uintp(1)
    if other + np.uintp(1) == high:
        best, share = _sum_of_two(
            levels[heard + sources[low]] + weights[low],
            levels[heard + sources[other]] + weights[other],
        )
        if shares is not None:
            shares[kept, low], shares[kept, other] = share, 1 - share
        return best
    if other == high:
        if shares is not None:
            shares[kept, low] = 1
        return levels[heard + sources[low]] + weights[low]
    best, total = -np.inf, np.float64(0)
    for arc in range(low, high):
        best = max(best, levels[heard + sources[arc]] + weights[arc])
    for arc in range(low, high):
        gap = levels[heard + sources[arc]] + weights[arc] - best
        part = np.float32(1 if gap == 0 else np.exp(gap) if gap > -_NEGLIGIBLE else 0)
        total += part
        if shares is not None:
            shares[kept, arc] = part
    if shares is not None and total > 1:
        for arc in range(low, high):
            shares[kept, arc] /= total
    return best + np.log(total) if total > 1 else best


@inlined
def _sum_of_two(first: float, second: float) -> tuple[float, float]:
    """log(exp(first) + exp(second)), and the first's share of that sum."""
    gap = abs(first - second)
    # A negligible term needs no table. The gap is NaN if both are -inf.
    if not gap < _NEGLIGIBLE:
        return max(first, second), 0.0 if first < second else 1.0
    row = np.uint32(gap * _STEPS_PER_NAT + 0.5)
    rest = gap - row / _STEPS_PER_NAT
    gain = _SUMS[row, 0] - rest * (_SUMS[row, 1] + rest / 2 * _SUMS[row, 2])
    smaller = _SUMS[row, 1] + rest * (_SUMS[row, 2] + rest / 2 * _SUMS[row, 3])
    return max(first, second) + gain, smaller if first < second else 1 - smaller
