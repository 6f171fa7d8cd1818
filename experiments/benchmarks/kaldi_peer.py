"""Kaldi's monophone recipe, through the kaldi-hmm-gmm package. Costs are -log probabilities."""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence

import kaldi_hmm_gmm as kaldi
import kaldifst
import numpy as np

from sorilab.runtime.decoding.graphs import Lexicon

# Those of Kaldi's train_mono.sh and decode.sh.
ACOUSTIC_SCALE, SELF_LOOP_SCALE, BEAM, RETRY_BEAM, DECODING_BEAM = 0.1, 0.1, 10, 40, 13
SILENCE, HALF = 1, math.log(2)


class Monophones:
    def __init__(self, lexicon: Lexicon, states: int, silence_states: int) -> None:
        names = sorted({phone for ways in lexicon.values() for way in ways for phone in way})
        self.phones = {name: number for number, name in enumerate(names, SILENCE + 1)}
        self.words = {word: number for number, word in enumerate(lexicon, 1)}
        self.lexicon, topology = lexicon, kaldi.HmmTopology()
        entries = _entry([SILENCE], silence_states) + _entry([*self.phones.values()], states)
        topology.read(f"<Topology> {entries} </Topology>")
        classes = topology.get_phone_to_num_pdf_classes()
        self.tree = kaldi.monophone_context_dependency(topology.phones, classes)
        self.transitions = kaldi.TransitionModel(self.tree, topology)
        self.python_seconds = 0.0
        """Spent handing frames over one by one, which Kaldi's own programs would not spend."""

    def train(
        self, frames: Sequence[np.ndarray], texts: Sequence[Sequence[str]], sizes: Sequence[int]
    ) -> None:
        """From a flat start, with one pass of alignment for each total of Gaussians in `sizes`."""
        options = kaldi.TrainingGraphCompilerOptions(transition_scale=0, self_loop_scale=0)
        compiler = kaldi.TrainingGraphCompiler(
            self.transitions, self.tree, self._words_fst(None), [], options
        )
        graphs = [compiler.compile_graph_from_text([self.words[x] for x in y]) for y in texts]
        self.gaussians = _flat(self.transitions.num_pdfs, frames[0].shape[1])
        even = (kaldifst.equal_align(x, len(y), 0)[1] for x, y in zip(graphs, frames, strict=True))
        paths = [kaldifst.get_linear_symbol_sequence(each)[1] for each in even]
        for size in sizes:
            self.gaussians.split_by_count(self._update(frames, paths), size, 0.01, 0.25, 20)
            paths = [self._aligned(*each) for each in zip(graphs, frames, strict=True)]
        self._update(frames, paths)

    def decoding_graph(self, costs: Mapping[str, float]) -> kaldifst.StdConstFst:
        """HCLG of a word loop, determinised and minimised."""
        marks = list(range(len(self.phones) + 2, len(self.phones) + 10))
        words = self._words_fst(costs)
        kaldifst.determinize_star(words, use_log=True)
        kaldifst.minimize_encoded(words)
        in_context, labels = kaldifst.compose_context(marks, 1, 0, words)
        kaldifst.arcsort(in_context, "ilabel")
        hmms, marks = kaldi.get_h_transducer(
            labels, self.tree, self.transitions, kaldi.HTransducerConfig()
        )
        whole = kaldifst.compose(hmms, in_context, match_side="right")
        kaldifst.determinize_star(whole, use_log=True)
        rows = [line.split() for line in str(whole).splitlines()]
        unmarked = ([*x[:2], "0", *x[3:]] if len(x) > 3 and int(x[2]) in marks else x for x in rows)
        whole = kaldifst.compile("\n".join(map(" ".join, unmarked)))
        kaldifst.rmepsilon(whole)
        kaldifst.minimize_encoded(whole)
        looped = kaldi.add_self_loops(SELF_LOOP_SCALE, [], True, self.transitions, whole)
        return kaldifst.StdConstFst(looped)

    def decode(self, graph: kaldifst.StdConstFst, frames: Sequence[np.ndarray]) -> list[list[str]]:
        options = kaldi.FasterDecoderOptions(beam=DECODING_BEAM, max_active=7000)
        decoder, names, said = kaldi.FasterDecoder(graph, options), ["", *self.words], []
        for own in frames:
            decoder.decode(self._decodable(own))
            numbers = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[2]
            said.append([names[number] for number in numbers])
        return said

    def _decodable(self, frames: np.ndarray) -> kaldi.DecodableAmDiagGmmScaled:
        parts = self.gaussians, self.transitions, frames, ACOUSTIC_SCALE
        return kaldi.DecodableAmDiagGmmScaled(*parts)

    def _aligned(self, graph: kaldifst.StdVectorFst, frames: np.ndarray) -> list[int]:
        """Each frame's transition; none if the beam lost every path."""
        weighted = kaldifst.StdVectorFst(graph)
        kaldi.add_transition_probs(
            trans_model=self.transitions,
            transition_scale=1,
            self_loop_scale=SELF_LOOP_SCALE,
            fst=weighted,
        )
        asked = kaldi.AlignConfig(BEAM, RETRY_BEAM), "", ACOUSTIC_SCALE, weighted
        return kaldi.align_utterance_wrapper(*asked, self._decodable(frames), 0, 0, 0, 0, 0)[5]

    def _update(self, frames: Sequence[np.ndarray], paths: Sequence[list[int]]) -> np.ndarray:
        """Returns each state's number of frames."""
        started, moves = time.perf_counter(), np.concatenate(paths).astype(int)
        rows = np.concatenate([own for own, path in zip(frames, paths, strict=True) if path])
        states = np.array(self.transitions.transition_id_to_pdf_array())[moves]
        # The same calls on one value and one Gaussian show what the calls themselves cost.
        _accumulated(_flat(self.transitions.num_pdfs, 1), rows[:, :1].copy(), states)
        self.python_seconds += 2 * (time.perf_counter() - started)
        sums, options = _accumulated(self.gaussians, rows, states), kaldi.MleDiagGmmOptions()
        kaldi.mle_am_diag_gmm_update(options, sums, kaldi.str_to_gmm_flags("mvw"), self.gaussians)
        counts = np.bincount(moves, minlength=self.transitions.num_transition_ids + 1)
        self.transitions.mle_update(counts.astype(float), kaldi.MleTransitionUpdateConfig())
        return np.bincount(states, minlength=self.transitions.num_pdfs).astype(np.float32)

    def _words_fst(self, costs: Mapping[str, float] | None) -> kaldifst.StdVectorFst:
        """Phones to words, with optional silence. With `costs`, marks tell homophones apart."""
        start, between, silent, last = range(4)
        arcs = [(start, between, 0, 0, HALF), (start, silent, 0, 0, HALF)]
        arcs, seen = [*arcs, (silent, between, SILENCE, 0, 0.0)], Counter()
        for word, ways in self.lexicon.items():
            for way in ways:
                seen[tuple(way)] += 1
                labels = [self.phones[x] for x in way]
                labels += [len(self.phones) + 1 + seen[tuple(way)]] * bool(costs)
                source, output, cost = between, self.words[word], costs[word] if costs else 0
                for label in labels[:-1]:
                    arcs.append((source, last := last + 1, label, output, cost))
                    source, output, cost = last, 0, 0
                arcs += [(source, x, labels[-1], output, cost + HALF) for x in (between, silent)]
        fst = kaldifst.compile("\n".join([*(" ".join(map(str, x)) for x in arcs), str(between)]))
        kaldifst.arcsort(fst, "olabel")
        return fst


def _entry(phones: Sequence[int], states: int) -> str:
    emitting = "".join(
        f"<State> {n} <PdfClass> {n} <Transition> {n} 0.75 <Transition> {n + 1} 0.25 </State> "
        for n in range(states)
    )
    named = f"<ForPhones> {' '.join(map(str, phones))} </ForPhones>"
    return f"<TopologyEntry> {named} {emitting} <State> {states} </State> </TopologyEntry> "


def _flat(states: int, size: int) -> kaldi.AmDiagGmm:
    one, model = kaldi.DiagGmm(1, size), kaldi.AmDiagGmm()
    one.set_invvars_and_means(np.ones((1, size), np.float32), np.zeros((1, size), np.float32))
    one.set_weights(np.ones(1, np.float32))
    one.compute_gconsts()
    model.init(one, states)
    return model


def _accumulated(model: kaldi.AmDiagGmm, rows: np.ndarray, states: np.ndarray) -> object:
    sums = kaldi.AccumAmDiagGmm()
    sums.init(model, kaldi.str_to_gmm_flags("mvw"))
    for row, state in zip(rows, states.tolist(), strict=True):
        sums.accumulate_for_gmm(model, row, state, 1)
    return sums
