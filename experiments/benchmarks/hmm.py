"""Ten word models of 8 states and 5 Gaussians on 39 MFCC of asc, on one thread.

Both sides start from the same parameters, run ten iterations of Baum-Welch on the 1,800 training
clips, and then give the forward likelihood of 600 test clips under every word. hmmlearn's own
k-means start is left off its clock. Its paths may end in any state, and ours only in the last.
"""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np
from hmmlearn.hmm import GMMHMM
from timing import Row, agreed, asc, one_thread, seconds

from sorilab.data import Example
from sorilab.data.clips import make_clips
from sorilab.frontends import Mfcc
from sorilab.kernels.trellis import forward
from sorilab.models import Model
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.models.scaling import scaled, standard_scale
from sorilab.models.trellis.blocks import even_paths, pack, transcript_graphs
from sorilab.models.trellis.reestimation import Reestimation, path_statistics
from sorilab.runs.fitting import Fitter
from sorilab.runtime.decoding.graphs import whole_words

STATES, MIXTURES, ITERATIONS, STAY = 8, 5, 10, 0.9


def gmm_hmm() -> Iterator[Row]:
    frontend = Mfcc(energy=True, delta=True, delta_delta=True)
    train, test = (
        make_clips([Example.of(x) for x in asc().utterances if x.split == split], frontend, "mean")
        for split in ("train", "test")
    )
    scale = standard_scale([each.frames for each in train])
    frames, unseen = ([scaled(each.frames, scale) for each in own] for own in (train, test))
    texts = [each.example.words for each in train]
    units = whole_words(dict.fromkeys(sorted(words[0] for words in texts), STATES), 0)
    flat = Mixtures.flat(units.states, 39, 1e-3)
    paths = even_paths(train, texts, units)
    start = flat.updated(path_statistics(flat, frames, paths)).split(
        np.full(units.states, MIXTURES)
    )

    def fit() -> Reestimation[Mixtures]:
        blocks = pack(frames, transcript_graphs(units, texts))
        stage = Reestimation("words", blocks, start, np.full(units.states, STAY), ITERATIONS)
        Fitter().run(Model(), [stage])
        return stage

    def score(stage: Reestimation[Mixtures]) -> np.ndarray:
        graphs, rows = transcript_graphs(units, [(word,) for word in units.words]), []
        trellises = [graph.trellis(stage.stay) for graph in graphs]
        for block in pack(unseen, graphs[:1] * len(unseen)):
            scores = stage.densities.scores(block.frames, np.arange(units.states))
            parts = np.split(scores, len(graphs))
            rows.append(
                [forward(*each, block.bounds) for each in zip(trellises, parts, strict=True)]
            )
        return np.hstack(rows).T

    def peer_fit(number: int, word: str) -> None:
        own = [each for each, words in zip(frames, texts, strict=True) if words == (word,)]
        peers.append(_peer(start, number).fit(np.concatenate(own), [len(each) for each in own]))

    def peer_score(peer: GMMHMM) -> None:
        columns.append([peer.score(each) for each in unseen])

    # hmmlearn's turn is one word and ours is all of them, so our time is the mean of our turns.
    with one_thread():
        ours, peers, columns = score(stage := fit()), [], []
        fits = [(seconds(fit), seconds(partial(peer_fit, *x))) for x in enumerate(units.words)]
        scores = [(seconds(partial(score, stage)), seconds(partial(peer_score, x))) for x in peers]
    (fitting, peer_fitting), (scoring, peer_scoring) = np.mean([fits, scores], 1) * (1, len(peers))
    theirs = np.transpose(columns)
    truth = [list(units.words).index(each.example.text) for each in test]
    own_word = [each[range(len(truth)), truth].mean() for each in (ours, theirs)]
    check = agreed("test likelihoods", abs(own_word[0] / own_word[1] - 1), 0.02)
    accuracy = "accuracy {:.1f} and {:.1f} %".format(
        *(100 * np.mean(x.argmax(1) == truth) for x in (ours, theirs))
    )
    passes, trials = ITERATIONS * sum(map(len, frames)), len(peers) * sum(map(len, unseen))
    yield Row(
        "GMM-HMM fit",
        "frames/s",
        passes / fitting,
        "≥ 150",
        "hmmlearn",
        passes / peer_fitting,
        check,
    )
    yield Row(
        "GMM-HMM scoring",
        "frames/s",
        trials / scoring,
        "≥ 150",
        "hmmlearn",
        trials / peer_scoring,
        accuracy,
    )


def _peer(start: Mixtures, word: int) -> GMMHMM:
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    # With parameters given, hmmlearn would still cluster the data and throw the result away.
    peer = _Started(
        STATES, MIXTURES, covariance_type="diag", n_iter=ITERATIONS, tol=-np.inf, params="tmcw"
    )
    # It has no variance floor after the start, and without these slight priors it ends in NaN.
    peer.set_params(covars_prior=-1.0, covars_weight=0.01, means_weight=1e-3, weights_prior=1.001)
    own = slice(word * STATES * MIXTURES, (word + 1) * STATES * MIXTURES)
    peer.startprob_ = np.eye(STATES)[0]
    peer.weights_ = start.weights[own].reshape(STATES, -1).copy()
    peer.transmat_ = STAY * np.eye(STATES) + (1 - STAY) * np.eye(STATES, k=1)
    peer.transmat_[-1, -1] = 1
    peer.means_, peer.covars_ = (
        x[own].reshape(STATES, MIXTURES, -1).copy() for x in (start.means, start.variances)
    )
    return peer


class _Started(GMMHMM):
    def _init(self, frames: np.ndarray, lengths: object = None) -> None:
        self.n_features = frames.shape[1]
        self._init_covar_priors()
        self._fix_priors_shape()
