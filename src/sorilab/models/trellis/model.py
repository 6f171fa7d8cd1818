"""The base of `hmm`, `vq_hmm` and `hcnn`, which differ only in how a state scores a frame."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, cast

import numpy as np
import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt

from sorilab.data import Clip, Example
from sorilab.data.streaming import spooled
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.kernels.trellis import viterbi
from sorilab.models.adaptation import AdaptedModel, AdaptedState
from sorilab.models.model import Classes, Keep
from sorilab.models.stage import Stage
from sorilab.models.trellis.blocks import (
    FEWEST_STATES,
    Block,
    Emitter,
    aligned_states,
    pack,
    path_scores,
    per_utterance,
    states_along,
    states_per_word,
    transcript_graphs,
)
from sorilab.models.trellis.decoding import (
    UNTUNED_PENALTY,
    Decoder,
    best_states,
    word_scores,
    word_weights,
)
from sorilab.models.trellis.reestimation import Densities, path_statistics
from sorilab.runtime.decoding.decoders import StateDecoder
from sorilab.runtime.decoding.graphs import (
    NO_WORD,
    Graph,
    Units,
    grammar_graph,
    loop_graph,
    whole_words,
)
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct
from sorilab.runtime.rejection import REJECTED, finite
from sorilab.runtime.state import State, record, stored_as
from sorilab.runtime.terminal import log
from sorilab.runtime.threads import chunked

Transcripts = list[tuple[str, ...]]
# Speakers can be learnt without transcripts; each clip then counts as this one word.
UNTRANSCRIBED = ("(speech)",)
_MOST_TUNING_FRAMES, _CLIPS_AT_ONCE = 150_000, 4096


def log_unigram(units: Units, transcripts: Transcripts) -> np.ndarray:
    counts = Counter(word for words in transcripts for word in words)
    smoothed = np.array([counts[word] + 0.5 for word in units.words])
    return np.log(smoothed / smoothed.sum())


@record
class TrellisState(AdaptedState):
    isolated: bool
    """Whether every training clip was one word."""
    units: Units
    stay: np.ndarray | None
    """Each state's chance of lasting another frame; None if all moves are free."""
    log_unigram: np.ndarray
    grammar_weights: list[float] = stored_as("weights")
    """The unigram weight and the insertion penalty."""


@dataclass(eq=False, kw_only=True, repr=False)
class TrellisModel(AdaptedModel):
    """Words as left-to-right chains of states, with optional silence around them.

    To tell speakers apart, the word models are adapted to each speaker. A clip's words are
    decoded, never taken from its transcript, and then each speaker's models score that path.
    """

    states: PositiveInt | None = 8
    silence_states: NonNegativeInt | None = None
    grammar: PositiveInt | Literal["auto", "loop"] = "auto"
    unigram_weight: NonNegativeFloat | None = None
    insertion_penalty: float | None = None

    accepts: ClassVar[tuple[str, ...]] = ("segmentation",)
    scoring_settings: ClassVar[tuple[str, ...]] = ("grammar", "unigram_weight", "insertion_penalty")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learnt: TrellisState = TrellisState()

    def learn_states(self, clips: Sequence[Clip], transcripts: Transcripts) -> Iterator[Stage]:
        """Fill `learnt` with `units`, `stay`, and what `emitter` needs."""
        raise NotImplementedError

    def observe(self, clip: Clip) -> np.ndarray:
        """The rows, one for each frame, that the emitter scores."""
        raise NotImplementedError

    def observed(self, clips: Sequence[Clip]) -> Sequence[np.ndarray]:
        """What `observe` gives for each clip."""
        return spooled(map(self.observe, clips))

    def emitter(self, voice: State | None = None) -> Emitter:
        """The background model's emitter, or one adapted to a speaker."""
        raise NotImplementedError

    def torch_observe(self, clip: TorchClip) -> torch.Tensor:
        """`observe` in torch. Exporting needs it, and an emitter with `torch_scores`."""
        raise UserError("it has no torch form; a model of your own can define `torch_observe`")

    @property
    def inventory(self) -> Units:
        return self.learnt.units

    def word_units(self, clips: Sequence[Clip], transcripts: Transcripts) -> Units:
        words = distinct(word for transcript in transcripts for word in transcript)
        lengths = states_per_word(clips, transcripts, self.states)
        return whole_words(
            {word: lengths[word] for word in words}, self.silence_length(transcripts)
        )

    def silence_length(self, transcripts: Transcripts, usual: int = 3) -> int:
        """Unless set, there is a silence model wherever clips can hold silence."""
        if self.silence_states is not None:
            return self.silence_states
        is_cut = self.run_context.frontend.trim or self.run_context.goal.spots
        return 0 if is_cut and max(map(len, transcripts)) == 1 else usual

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        transcripts = [clip.example.words or UNTRANSCRIBED for clip in clips]
        self.learnt.isolated = max(map(len, transcripts)) == 1
        yield from self.learn_states(clips, transcripts)
        self.learnt.log_unigram = log_unigram(self.inventory, transcripts)
        self.choose_weights(held_out if self.run_context.goal.transcribes else [])
        yield from self.learn_cohort_models(clips)

    def choose_weights(self, held_out: Sequence[Clip]) -> None:
        """Set the unigram weight and insertion penalty that were left open, on held-out clips."""
        self.learnt.grammar_weights = [0.0, UNTUNED_PENALTY]
        if not self.learnt.isolated or self.grammar != "auto":
            sample = held_out[:: sum(clip.length for clip in held_out) // _MOST_TUNING_FRAMES + 1]
            frames, emitter = self.decoding_inputs(sample)
            truths = [clip.example.words for clip in sample]
            given = self.unigram_weight, self.insertion_penalty
            self.learnt.grammar_weights = list(
                self.decoder().best_weights(frames, truths, emitter, *given)
            )
            log.debug("Unigram weight and insertion penalty: %s", self.learnt.grammar_weights)

    def decoder(self) -> Decoder:
        unigram, stay, words = self.learnt.log_unigram, self.learnt.stay, list(self.inventory.words)
        graph = grammar_graph(self.inventory, self.allowed_answers, self._words_in_a_clip)
        return Decoder(graph, words, unigram, stay, *self._grammar_weights())

    @property
    def _words_in_a_clip(self) -> int:
        """0 for any number."""
        if self.grammar == "auto":
            return int(self.learnt.isolated)
        return 0 if self.grammar == "loop" else self.grammar

    @property
    def decodes_sentences(self) -> bool:
        return not self.learnt.isolated or self.grammar not in ("auto", 1)

    def decoding_inputs(self, clips: Sequence[Clip]) -> tuple[Sequence[np.ndarray], Emitter]:
        """The rows to decode and the emitter for them. Unsupervised adaptation goes here."""
        return self.observed(clips), self.emitter()

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        decoder = self.decoder()
        return [
            " ".join(decoder.words_along(arcs))
            for arcs in decoder.best_arcs(*self.decoding_inputs(clips))
        ]

    def confidences(self, clips: Sequence[Clip]) -> np.ndarray:
        """For sentences: how little each frame loses by its state on the path, against its best."""
        if not self.decodes_sentences:
            if self.allowed_answers and self.allowed_answers.longest > 1:
                return self._weakest_words(clips)
            return super().confidences(clips)
        decoder, (frames, emitter) = self.decoder(), self.decoding_inputs(clips)
        states, found = np.unique(decoder.graph.entered[decoder.graph.entered >= 0]), []
        for rows, arcs in zip(frames, decoder.best_arcs(frames, emitter), strict=True):
            scores = emitter.scores(rows, states)[:, : len(rows)]
            path = np.searchsorted(states, states_along(decoder.graph, arcs))
            losses = scores[path, np.arange(len(rows))] - scores.max(axis=0)
            found.append(losses.mean() if (arcs >= 0).all() else REJECTED)
        return np.array(found)

    def _weakest_words(self, clips: Sequence[Clip]) -> np.ndarray:
        """A model of single words has a threshold only for one word's lead over the others."""
        decoder, names, found = self.decoder(), np.array(list(self.enrolled)), []
        for clip, arcs in zip(clips, decoder.best_arcs(*self.decoding_inputs(clips)), strict=True):
            if not (words := decoder.words_along(arcs)):
                found.append(REJECTED)
                continue
            edges = np.flatnonzero(decoder.graph.words[arcs] != NO_WORD)[1:]
            parts = zip(np.split(clip.frames, edges), np.split(clip.analysis, edges), strict=True)
            scores = self.score([Clip(clip.example, *part, clip.levels) for part in parts])
            said, scores = np.array(words)[:, None] == names, finite(scores)
            found.append((scores[said] - np.where(said, REJECTED, scores).max(axis=1)).min())
        return np.array(found)

    def align(
        self,
        clips: Sequence[Clip],
        transcripts: Transcripts | None = None,
        emitter: Emitter | None = None,
    ) -> list[np.ndarray]:
        """Forced alignment: each frame's state, or -1 throughout if the words do not fit.

        Without `transcripts` the clips' own are used. Clips with unknown words are decoded.
        """
        words = transcripts or [clip.example.words for clip in clips]
        return self.align_rows(self.observed(clips), words, emitter)

    def align_rows(
        self, frames: Sequence[np.ndarray], transcripts: Transcripts, emitter: Emitter | None = None
    ) -> list[np.ndarray]:
        """As `align`, for rows that `observe` has already made."""
        blocks = pack(frames, self.graphs_for(transcripts))
        weights = word_weights(self.learnt.log_unigram, *self._grammar_weights())
        return aligned_states(blocks, emitter or self.emitter(), self.learnt.stay, weights)

    def _grammar_weights(self) -> tuple[float, float]:
        """The unigram weight and the insertion penalty: as set, or else as chosen in training."""
        weight, penalty = self.learnt.grammar_weights
        return (
            weight if self.unigram_weight is None else self.unigram_weight,
            penalty if self.insertion_penalty is None else self.insertion_penalty,
        )

    def graphs_for(self, transcripts: Transcripts) -> list[Graph]:
        """Each transcript's graph; for one with unknown words, a loop over all words."""
        units = self.inventory
        known = [words for words in transcripts if units.knows(words)]
        graphs = dict(zip(known, transcript_graphs(units, known), strict=True))
        anything = grammar_graph(units, None, 0)
        return [graphs.get(words, anything) for words in transcripts]

    def aligned_statistics(self, clips: Sequence[Clip], densities: Densities) -> np.ndarray:
        frames = self.observed(clips)
        paths = self.align_rows(frames, [clip.example.words for clip in clips], densities)
        return path_statistics(densities, frames, paths)

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        if not self.run_context.goal.transcribes:
            yield from super().enrol(classes)
        else:
            self.enrolled.update({word: {} for word in self.inventory.words})

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        if not self.run_context.goal.transcribes:
            return super().score(clips)
        frames, emitter = self.decoding_inputs(clips)
        graphs = transcript_graphs(self.inventory, [(word,) for word in self.enrolled])

        trellises = [graph.trellis(self.learnt.stay) for graph in graphs]

        def work(block: Block) -> list[np.ndarray]:
            totals = [
                viterbi(trellis, emitter.scores(block.frames, graph.states), block.bounds)[0]
                for graph, trellis in zip(graphs, trellises, strict=True)
            ]
            return list(np.transpose(totals))

        return np.array(per_utterance(pack(frames, graphs[:1] * len(frames)), work))

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        emitted = self.torch_emitted(rows := self.torch_observe(clip))
        if self.run_context.goal.transcribes:
            graphs = transcript_graphs(self.inventory, [(word,) for word in self.enrolled])
            return word_scores(graphs, self.learnt.stay, emitted)
        weights = self.learnt.stay, self.decoder().word_weights
        path = best_states(loop_graph(self.inventory), *weights, emitted)
        voices = [None, *self.enrolled.values(), *self.learnt.cohort_models.values()]
        along = self.torch_along(rows, path.clamp(min=0), [*map(self.emitter, voices)])
        return self.torch_normalised(along, (path >= len(self.inventory.silence)).float())

    def torch_decoder(self, clip: TorchClip, keep: Keep) -> StateDecoder:
        scores = None if self.decodes_sentences else keep(self.torch_score(clip))
        return StateDecoder(
            [*self.inventory.words],
            keep(self.torch_emitted(self.torch_observe(clip))),
            self.inventory,
            self.learnt.stay,
            self.decoder().word_weights,
            self._words_in_a_clip,
            scores,
        )

    def torch_emitted(self, rows: torch.Tensor) -> torch.Tensor:
        """[time, states]."""
        return cast(Any, self.emitter()).torch_scores(rows)

    def torch_along(
        self, rows: torch.Tensor, path: torch.Tensor, emitters: Sequence[Any]
    ) -> torch.Tensor:
        """[time, emitters]: each one's score of each frame's state."""
        return torch.cat([x.torch_scores(rows).gather(1, path[:, None]) for x in emitters], dim=1)

    def likelihoods(
        self, clips: Sequence[Clip], voices: Sequence[State]
    ) -> tuple[np.ndarray, np.ndarray]:
        emitters = [self.emitter(voice) for voice in (None, *voices)]
        found = [self._speech_scores(some, emitters) for some in chunked(clips, _CLIPS_AT_ONCE)]
        sums, frames = map(np.concatenate, zip(*found, strict=True))
        return sums[:, 1:] - sums[:, :1], frames

    def _speech_scores(
        self, clips: Sequence[Clip], emitters: Sequence[Emitter]
    ) -> tuple[np.ndarray, np.ndarray]:
        """[clips, emitters] along each clip's decoded path, and its frames of speech."""
        rows = [self.observe(clip) for clip in clips]
        frames, path = np.concatenate(rows), np.concatenate(self.align_rows(rows, [()] * len(rows)))
        owners = np.repeat(np.arange(len(clips)), [clip.length for clip in clips])
        # Silence would tell the room and the microphone, not the speaker.
        speech = path >= len(self.inventory.silence)
        sums = path_scores(frames[speech], path[speech], owners[speech], len(clips), emitters)
        return sums, np.bincount(owners[speech], minlength=len(clips))

    def unknown_in(self, train: Sequence[Example]) -> Callable[[str], list[str]]:
        known = {word for each in train for word in each.words}
        return lambda text: [word for word in text.split() if word not in known]

    def fewest_frames(self, words: Sequence[str]) -> int:
        states = self.states or FEWEST_STATES
        # A quick sentence is no fault; its words get fewer states instead.
        return states if len(words) < 2 else min(states, FEWEST_STATES) * len(words)

    def shortest_clip(self) -> int:
        return min(len(chain) for chains in self.inventory.words.values() for chain in chains)
