import numpy as np
import pytest
import torch
from hmmlearn.hmm import GMMHMM
from scipy.special import logsumexp

from sorilab.kernels.trellis import Trellis, _sum_of_two, forward, forward_backward, viterbi
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.models.trellis.decoding import best_states
from sorilab.runtime.decoding.decoders import best_arcs
from sorilab.runtime.decoding.graphs import (
    fixed_length_graph,
    loop_graph,
    monophones,
    transcript_graph,
    whole_words,
)

WORDS = whole_words({"a": 2, "b": 1}, silence_states=1)
PHONES = monophones({"x": [["p"], ["q", "p"]], "y": [["q"]]}, states=1, silence_states=2)
GRAPHS = [
    transcript_graph(WORDS, ["a", "b"]),
    transcript_graph(PHONES, ["x", "y"]),
    fixed_length_graph(PHONES, 2),
    loop_graph(WORDS),
]


def every_path(trellis, scores):
    """Yield the score, the arcs and the rows of every complete path."""
    targets = np.repeat(np.arange(len(trellis.starts) - 1), np.diff(trellis.starts.astype(int)))
    states, length = len(trellis.rows), scores.shape[1]

    def walk(node, total, arcs, rows):
        if node == targets.max() and len(rows) == length:
            yield total, arcs, rows
        for arc in np.flatnonzero(trellis.sources == node):
            target, moved = targets[arc], total + trellis.weights[arc]
            if target >= states:
                yield from walk(target, moved, [*arcs, arc], rows)
            elif len(rows) < length:
                row = trellis.rows[target]
                yield from walk(target, moved + scores[row, len(rows)], [*arcs, arc], [*rows, row])

    return walk(states, 0.0, [], [])


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("spread", [1, 300])
def test_kernels_match_brute_force(graph, spread):
    random = np.random.default_rng(0)
    trellis = graph.trellis(random.uniform(0.2, 0.8, 4), random.normal(size=2))
    scores = random.normal(0, spread, (len(graph.states), 9)).astype(np.float32)
    bounds = np.array([0, 5, 9])
    best, path = viterbi(trellis, scores, bounds)
    totals, occupancy, counts = forward_backward(trellis, scores, bounds)
    true_occupancy, true_counts = np.zeros(scores.shape), np.zeros(len(counts))
    for index, span in enumerate([np.arange(5), np.arange(5, 9)]):
        paths = list(every_path(trellis, scores[:, span].astype(float)))
        total, winner = logsumexp([each[0] for each in paths]), max(paths)
        assert totals[index] == pytest.approx(total, abs=1e-5)
        assert best[index] == pytest.approx(winner[0], abs=1e-9)
        assert graph.entered[path[span]].tolist() == graph.states[winner[2]].tolist()
        for score, arcs, rows in paths:
            true_occupancy[rows, span] += np.exp(score - total)
            np.add.at(true_counts, arcs, np.exp(score - total))
    np.testing.assert_allclose(occupancy, true_occupancy, atol=1e-5)
    np.testing.assert_allclose(counts, true_counts, atol=1e-5)
    np.testing.assert_allclose(forward(trellis, scores, bounds), totals)


def test_too_few_frames_give_no_path():
    trellis, scores, bounds = (
        GRAPHS[0].trellis(None),
        np.zeros((4, 2), np.float32),
        np.array([0, 2]),
    )
    best, path = viterbi(trellis, scores, bounds)
    totals, occupancy, _ = forward_backward(trellis, scores, bounds)
    assert best[0] == totals[0] == -np.inf
    assert (path == -1).all() and not occupancy.any()


def test_gaussian_hmm_matches_hmmlearn_on_the_same_parameters():
    random, states, mixtures, size = np.random.default_rng(3), 4, 3, 5
    peer = GMMHMM(states, mixtures, covariance_type="diag", init_params="")
    peer.startprob_ = np.eye(states)[0]
    peer.transmat_ = 0.7 * np.eye(states) + 0.3 * np.eye(states, k=1)
    peer.transmat_[-1, -1] = 1
    peer.means_ = random.normal(size=(states, mixtures, size))
    peer.covars_ = random.uniform(0.5, 2, peer.means_.shape)
    peer.weights_ = random.dirichlet(np.ones(mixtures), states)
    frames = peer.sample(30, random_state=0)[0].astype(np.float32)

    # hmmlearn lets a path end in any state.
    arcs = [[(4, 1), (0, 0.7)], [(0, 0.3), (1, 0.7)], [(1, 0.3), (2, 0.7)], [(2, 0.3), (3, 1)], []]
    arcs.append([(state, 1) for state in range(states)])
    sources, chances = np.transpose([arc for into in arcs for arc in into])
    starts = np.cumsum([0, *map(len, arcs)])
    trellis = Trellis(
        *(np.array(x, np.uint32) for x in (range(4), starts, sources)), np.log(chances)
    )
    flat = [each.reshape(-1, size) for each in (peer.means_, peer.covars_)]
    ours = Mixtures(*flat, peer.weights_.ravel(), np.arange(states + 1) * mixtures, 0, np.ones(12))
    scores, bounds = ours.scores(frames, np.arange(states)), np.array([0, 30])

    totals, occupancy, _ = forward_backward(trellis, scores, bounds)
    best, path = viterbi(trellis, scores, bounds)
    assert totals[0] == pytest.approx(peer.score(frames), abs=1e-3)
    assert best[0] == pytest.approx(peer.decode(frames)[0], abs=1e-3)
    assert (np.searchsorted(starts, path, "right") - 1).tolist() == peer.predict(frames).tolist()
    np.testing.assert_allclose(occupancy[:, :30].T, peer.predict_proba(frames), atol=1e-4)


def test_the_tabled_sum_of_two_arcs_is_good_to_a_millionth():
    for gap in [*np.linspace(-25, 25, 4001), np.inf]:
        total, share = _sum_of_two(0.0, -gap)
        assert total == pytest.approx(np.logaddexp(0, -gap), abs=1e-6)
        assert share == pytest.approx(1 / (1 + np.exp(-gap)), abs=1e-6)


@pytest.mark.parametrize("frames", [1, 4, 30])
@pytest.mark.parametrize("silence", [0, 2])
def test_numpy_and_torch_find_the_kernels_path(frames, silence):
    random, units = np.random.default_rng(frames), whole_words({"a": 2, "b": 3, "c": 2}, silence)
    stay, weights = random.uniform(0.2, 0.8, units.states), random.normal(size=3)
    emitted = random.normal(0, 3, (frames, units.states)).astype("f")
    for graph in (loop_graph(units), fixed_length_graph(units, 2)):
        trellis, scores = graph.trellis(stay, weights), emitted[:, graph.states]
        arcs = viterbi(trellis, np.ascontiguousarray(scores.T), np.array([0, frames]))[1]
        assert best_arcs(trellis, scores).tolist() == arcs[arcs >= 0].tolist()
        states = best_states(graph, stay, weights, torch.from_numpy(emitted))
        assert states.tolist() == np.where(arcs < 0, -1, graph.entered[arcs]).tolist()
