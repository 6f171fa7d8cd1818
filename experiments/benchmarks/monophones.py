"""Monophones on an4 beside Kaldi's C++, on one thread.

Both get the same 39 MFCC, states, passes and number of Gaussians in each pass, and decode the same
unigram word loop. Ours is Baum-Welch and an exact search; Kaldi's is Viterbi training and a beam
search, with its recipes' beams. Making the decoding graph is left off both clocks.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein
from timing import AN4, Row, in_turns, one_thread, seconds

from sorilab.corpora import read_an4
from sorilab.corpora.inspection import usable_corpus
from sorilab.data import Clip, Example
from sorilab.data.clips import make_clips
from sorilab.frontends import Mfcc
from sorilab.models import Model
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.models.gaussian.training import grown
from sorilab.models.scaling import scaled, standard_scale
from sorilab.models.trellis.blocks import even_paths, pack, transcript_graphs
from sorilab.models.trellis.decoding import Decoder
from sorilab.models.trellis.model import log_unigram
from sorilab.models.trellis.reestimation import Reestimation, path_statistics, stay_chances
from sorilab.runs.fitting import Fitter
from sorilab.runtime.decoding.graphs import loop_graph, monophones

STATES, SILENCE_STATES, MIXTURES, PASSES = 3, 5, 8, 16
# The middle of the decoder's own grid, and not tuned for either side.
UNIGRAM_WEIGHT, PENALTY = 10, 25


def against_kaldi() -> Iterator[Row]:
    from kaldi_peer import Monophones

    corpus = usable_corpus(read_an4(str(AN4) if AN4.exists() else None))
    frontend = Mfcc(energy=True, delta=True, delta_delta=True, normalize="mean")
    train, test = (
        make_clips([Example.of(x) for x in corpus.utterances if x.split == y], frontend, "mean")
        for y in ("train", "test")
    )
    scale = standard_scale([each.frames for each in train])
    frames, unseen = ([scaled(each.frames, scale) for each in own] for own in (train, test))
    texts = [each.example.words for each in train]
    lexicon = {word: corpus.lexicon[word] for word in sorted({x for y in texts for x in y})}
    units, sizes, trained = monophones(lexicon, STATES, SILENCE_STATES), {}, []

    def grow(mixtures: Mixtures, epoch: int) -> Mixtures:
        mixtures = grown(mixtures, epoch, 3, MIXTURES, 40)
        sizes[epoch] = len(mixtures.means)
        return mixtures

    def fit() -> None:
        paths = even_paths(train, texts, units)
        flat, stay = Mixtures.flat(units.states, 39, 0.01), stay_chances(paths, units.states)
        start = flat.updated(path_statistics(flat, frames, paths))
        blocks = pack(frames, transcript_graphs(units, texts))
        trained.append(Reestimation("monophones", blocks, start, stay, PASSES, grow))
        Fitter().run(Model(), trained[-1:])

    with one_thread():
        peer, before = Monophones(lexicon, STATES, SILENCE_STATES), [seconds(fit), seconds(fit)]
        theirs = seconds(lambda: peer.train(frames, texts, list(sizes.values())))
        ours, theirs = (before[1] + seconds(fit)) / 2, theirs - peer.python_seconds
        unigram, (*_, stage) = log_unigram(units, texts), trained
        decoder = Decoder(
            loop_graph(units), [*lexicon], unigram, stage.stay, UNIGRAM_WEIGHT, PENALTY
        )
        graph = peer.decoding_graph(dict(zip(lexicon, -decoder.word_weights / 10, strict=True)))

        def decode() -> list[tuple[str, ...]]:
            return [decoder.words_along(x) for x in decoder.best_arcs(unseen, stage.densities)]

        errors = _word_errors(test, decode()), _word_errors(test, peer.decode(graph, unseen))
        times = in_turns(decode, lambda: peer.decode(graph, unseen), rounds=5)
    passed, name = PASSES * sum(map(len, frames)), "kaldi-hmm-gmm"
    size = f"{len(stage.densities.means)} and {peer.gaussians.num_gauss} Gaussians"
    yield Row("Monophone training", "frames/s", passed / ours, "≥ 3", name, passed / theirs, size)
    speed, peers = sum(map(len, unseen)) / np.array(times)
    check = "word errors {:.1f} and {:.1f} %".format(*errors)
    yield Row("Monophone decoding", "frames/s", speed, "≥ 3", name, peers, check)


def _word_errors(clips: Sequence[Clip], said: Sequence[Sequence[str]]) -> float:
    truths = [clip.example.words for clip in clips]
    return 100 * sum(map(Levenshtein.distance, truths, said)) / sum(map(len, truths))
