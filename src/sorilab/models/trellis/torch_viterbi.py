"""Viterbi in torch, as loops that a trace keeps."""

from collections.abc import Sequence

import numpy as np
import torch

from sorilab.runtime.decoding.graphs import Graph
from sorilab.runtime.refusals import REJECTED
from sorilab.sound.torch_frames import constant

Tensor = torch.Tensor
IMPOSSIBLE = -1e30


def word_scores(graphs: Sequence[Graph], stay: np.ndarray | None, emitted: Tensor) -> Tensor:
    """[graphs]: the total along each one's best path, from [time, states]."""
    words = [dense(graph, stay) for graph in graphs]
    most = max(len(each[0]) for each in words)
    states, *weights = (
        constant([np.pad(x, (0, most - len(x)), constant_values=fill) for x in part])
        for part, fill in zip(zip(*words, strict=True), (0, *[IMPOSSIBLE] * 3), strict=True)
    )
    # What all paths share is summed apart, or a long clip would round their differences away.
    shared = emitted.amax(dim=1, keepdim=True)
    totals = best_totals(*weights, (emitted - shared)[:, states])
    return (totals + shared.sum()).masked_fill(totals <= IMPOSSIBLE / 2, REJECTED)


def best_states(
    graph: Graph, stay: np.ndarray | None, word_weights: np.ndarray, emitted: Tensor
) -> Tensor:
    """Each frame's state on the best path; -1 if none fits."""
    rows, starts, sources, weights = graph.trellis(stay, word_weights)
    count, targets = len(rows), np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    # From each node to each junction, through any others.
    reaching = np.full((len(starts) - 1 - count, len(starts) - 1), IMPOSSIBLE)
    for source, target, weight in zip(sources, targets - count, weights, strict=True):
        if target >= 0:
            earlier = reaching[source - count] + weight if source >= count else IMPOSSIBLE
            reaching[target] = np.maximum(reaching[target], earlier)
            reaching[target, source] = max(reaching[target, source], weight)
    reaching[0, count] = 0
    arcs = starts[:count, None] + np.arange(np.diff(starts)[:count].max())
    is_own, arcs = arcs < starts[1 : count + 1, None], arcs.clip(max=len(sources) - 1)
    entries = sources[arcs].astype(int), np.where(is_own, weights[arcs], IMPOSSIBLE)
    tables = map(constant, (reaching[:, count], reaching[:, :count], *entries))
    nodes, total = best_nodes(*tables, emitted[:, states := constant(graph.states[rows])])
    return states[nodes].masked_fill(total <= IMPOSSIBLE / 2, -1)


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
    junctions: Tensor, leaving: Tensor, sources: Tensor, weights: Tensor, emitted: Tensor
) -> tuple[Tensor, Tensor]:
    """Each frame's node on the best path, and the path's score: `emitted` is [time, nodes].

    `junctions` are their levels at the start, and `leaving` [junctions, nodes] the weights to
    them. Each node's `sources` count the nodes and then the junctions.
    """
    totals, nodes = torch.zeros_like(emitted[0]) - 1e30, torch.arange(emitted.size(1))
    behind, earlier = torch.zeros_like(junctions).long(), []
    for time in range(emitted.size(0)):
        best, arc = (torch.cat([totals, junctions])[sources] + weights).max(1)
        earlier.append(torch.cat([nodes, behind])[sources.gather(1, arc.unsqueeze(1))[:, 0]])
        totals = best + emitted[time]
        junctions, behind = (leaving + totals).max(1)
    path = node = behind[-1:]
    for step in range(emitted.size(0) - 1):
        node = earlier[emitted.size(0) - 1 - step].index_select(0, node)
        path = torch.cat([node, path])
    return path, junctions[-1:]
