"""Viterbi in torch, on dense matrices, as loops that a trace keeps."""

import numpy as np
import torch

from sorilab.runtime.decoding.graphs import Graph

Tensor = torch.Tensor
IMPOSSIBLE = -1e30


def dense(
    graph: Graph, stay: np.ndarray | None, word_weights: np.ndarray | None = None
) -> tuple[np.ndarray, ...]:
    """Each node's state, and the weights to begin at it, move between two, and end at it."""
    rows, starts, sources, weights = graph.trellis(stay, word_weights)
    count, nodes = len(rows), len(starts) - 1
    moves = np.full((nodes, nodes), IMPOSSIBLE)
    np.maximum.at(moves, (sources, np.repeat(np.arange(nodes), np.diff(starts))), weights)
    for junction in range(count, nodes):
        moves = np.maximum(moves, moves[:, junction, None] + moves[junction])
    return graph.states[rows], moves[count, :count], moves[:count, :count], moves[:count, -1]


@torch.jit.script_if_tracing
def best_totals(first: Tensor, moves: Tensor, last: Tensor, emitted: Tensor) -> Tensor:
    """Of several graphs at once: `emitted` is [time, graphs, nodes]."""
    totals = first + emitted[0]
    for time in range(1, emitted.size(0)):
        totals = (totals.unsqueeze(2) + moves).max(1)[0] + emitted[time]
    return (totals + last).max(1)[0]


@torch.jit.script_if_tracing
def best_nodes(
    first: Tensor, moves: Tensor, last: Tensor, emitted: Tensor
) -> tuple[Tensor, Tensor]:
    """Each frame's node on the best path, and the path's score: `emitted` is [time, nodes]."""
    totals = first + emitted[0]
    sources = []
    for time in range(1, emitted.size(0)):
        best, source = (totals.unsqueeze(1) + moves).max(0)
        totals = best + emitted[time]
        sources.append(source)
    total, node = (totals + last).max(0, keepdim=True)
    path = node
    for step in range(emitted.size(0) - 1):
        node = sources[emitted.size(0) - 2 - step].index_select(0, node)
        path = torch.cat([node, path])
    return path, total
