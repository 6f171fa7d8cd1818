"""`model=hmm`: left-to-right HMMs with diagonal Gaussian mixtures, of words or of phones."""

import functools
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, product
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from sorilab.corpora.spelling import KOREAN_DIGITS, read_lexicon, respelt_lexicon
from sorilab.data import Clip, Example
from sorilab.data.clips import frames_of
from sorilab.data.streaming import LazyMap
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.adaptation import MapAdaptation
from sorilab.models.gaussian.discriminative import Discrimination, MmiCriterion
from sorilab.models.gaussian.filler import (
    against_filler,
    learn_filler,
    phrase_alone,
    torch_against_filler,
)
from sorilab.models.gaussian.mixtures import Mixtures, by_state, path_likelihoods
from sorilab.models.gaussian.speaker_adaptive import adapt_to_speakers, train_adaptively
from sorilab.models.gaussian.training import Recipe, TrainedHmm, with_fair_odds
from sorilab.models.gaussian.ubm import GmmUbm
from sorilab.models.model import Classes, Context
from sorilab.models.scaling import (
    Scale,
    is_loud,
    scaled,
    standard_scale,
    torch_is_loud,
    torch_scaled,
    torch_without_channel,
    without_channel,
)
from sorilab.models.stage import Stage
from sorilab.models.submodel import Submodel
from sorilab.models.trellis.blocks import Emitter, even_paths
from sorilab.models.trellis.model import Transcripts, TrellisModel, TrellisState, log_unigram
from sorilab.runtime.decoding.graphs import Lexicon, fixed_length_graph, loop_graph, monophones
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.ordering import distinct
from sorilab.runtime.rejection import OTHER, REJECTED, is_none
from sorilab.runtime.state import State, record
from sorilab.sound.torch_frames import constant

_MOST_WAYS = 8


def lexicon_for(units: str, named: str | None, context: Context) -> Lexicon:
    """The one that is `named`, or else the corpus's; none for whole-word models."""
    if units == "word":
        return {}
    if named:
        path = KOREAN_DIGITS if named == "korean_digits" else Path(named).expanduser()
        return respelt_lexicon(read_lexicon(path), context.vocabulary)
    if not context.lexicon and units != "auto":
        raise UserError(
            f"model.units={units} needs a lexicon, and this corpus has none. "
            "Set model.lexicon to a file, or to korean_digits."
        )
    return context.lexicon


def speakable(lexicon: Lexicon, said: Sequence[str]) -> Lexicon:
    """The words that were said, and any other whose phones they cover.

    A second spelling of a word that was said, such as 공 beside 0, is left out.
    """
    own = [way for word in said for way in lexicon.get(word, [])]
    phones = {phone for way in own for phone in way}
    taken = set(map(tuple, own))
    words = set(said)
    usable = {
        word: [x for x in ways if word in words or (phones.issuperset(x) and tuple(x) not in taken)]
        for word, ways in lexicon.items()
    }
    return {word: ways for word, ways in usable.items() if ways}


def with_classes(lexicon: Lexicon, said: Sequence[str]) -> Lexicon:
    """A phrase is said as its words are, and each kind of "none of these" as a phone of its own.

    With phrases, only what was said can be an answer.
    """
    entries = {each: [[each]] for each in said if is_none(each)}
    if not any(" " in each for each in said):
        return lexicon | entries
    for phrase in (x for x in said if all(word in lexicon for word in x.split())):
        ways = product(*(lexicon[word] for word in phrase.split()))
        entries[phrase] = [[*chain(*way)] for way in islice(ways, _MOST_WAYS)]
    return entries


@record
class GaussianState(TrellisState):
    scale: Scale
    mixtures: Mixtures
    usual_mean: np.ndarray | None = None
    """Of the training speech, towards which each clip's own mean is moved."""
    mllt: np.ndarray | None = None
    adaptive_mixtures: Mixtures | None = None
    """For frames that have been through their speaker's fMLLR map."""
    ubm: State | None = None
    """What the `text_independent` mixture has learnt."""
    filler: Mixtures | None = None
    """For spotting: all that is no phrase."""


@dataclass(eq=False, kw_only=True, repr=False)
class GaussianHmm(TrellisModel):
    """`model=hmm`: a hidden Markov model whose states are Gaussian mixtures.

    Features are brought to unit variance first, so their own scale changes no decision.

    Word models learn nothing of a speaker from words that they did not enrol on. So a share
    `text_independent` of a speaker's score comes from one adapted mixture over all the speech.
    """

    states: PositiveInt | None = None
    units: Literal["auto", "word", "monophone", "triphone"] = "auto"
    lexicon: str | None = None
    phone_states: PositiveInt = 3
    tied_frames: PositiveFloat = 250
    mixtures: PositiveInt = 8
    frames_per_gaussian: NonNegativeFloat = 40
    variance_floor: PositiveFloat = 0.1
    variance_sharing: Annotated[float, Field(ge=0, le=1)] = 0.6
    balance_words: bool = True
    epochs: PositiveInt = 16
    split_every: NonNegativeInt = 3
    channel_frames: PositiveFloat | None = 100
    mllt: bool | None = None
    fmllr: bool = False
    discriminative_epochs: NonNegativeInt = 0
    acoustic_scale: PositiveFloat = 0.06
    boost: NonNegativeFloat = 0.4
    discriminative_smoothing: PositiveFloat = 100
    relevance: PositiveFloat = 8
    channel: Literal["kept", "removed"] = "removed"
    adapt_variances: bool = False
    adaptation_epochs: PositiveInt = 1
    text_independent: Annotated[float, Field(ge=0, lt=1)] = 0.5

    widest_frames: ClassVar[int | None] = 64

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learnt: GaussianState = GaussianState()

    def logged_metrics(self) -> tuple[str, ...]:
        stages = (
            "word models",
            "monophones",
            "triphones",
            "* round *",
            "* half",
            "background *",
            "filler",
        )
        return (*(f"{stage}/log_likelihood" for stage in stages), "discrimination*/log_posterior")

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        if self.run_context.goal.spots:
            phrases = [phrase_alone(clip) for clip in clips if clip.example.text != OTHER]
            yield from super().learn(
                [x for x in phrases if x.length >= self.fewest_frames(x.example.words)], []
            )
            others = self.observed([clip for clip in clips if clip.example.text == OTHER])
            limits = self.frames_per_gaussian, self.variance_floor
            self.learnt.filler = yield from learn_filler(others, *limits)
            return
        yield from super().learn(clips, held_out)
        if self.text_independent and not self.run_context.goal.transcribes:
            self.learnt.ubm = yield from self._for_any_text().learn(clips, held_out)

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        yield from super().enrol(classes)
        if self.learnt.filler:
            self.enrolled[OTHER] = {}
        if self.learnt.ubm:
            yield from self._for_any_text().enrol(classes, self.enrolled)

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        if filler := self.learnt.filler:
            parts = self.observed(clips), list(self.enrolled)[:-1], self.inventory, self.emitter()
            return np.pad(against_filler(*parts, filler), [(0, 0), (0, 1)])
        scores = super().score(clips)
        if not self.learnt.ubm:
            return scores
        return self._mixed(scores, self._for_any_text().score(self.enrolled, clips))

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        if filler := self.learnt.filler:
            frames = self.torch_observe(clip)
            ratios = self.torch_emitted(frames) - filler.torch_scores(frames)
            return torch_against_filler(ratios, list(self.enrolled)[:-1], self.inventory)
        scores = super().torch_score(clip)
        if not self.learnt.ubm:
            return scores
        return self._mixed(scores, self._for_any_text().torch_score(self.enrolled, clip))

    def torch_emitted(self, rows: torch.Tensor) -> torch.Tensor:
        if self.learnt.adaptive_mixtures:
            raise UserError("with model.fmllr it adapts to each speaker as it decodes")
        return super().torch_emitted(rows)

    def torch_along(
        self, rows: torch.Tensor, path: torch.Tensor, emitters: Sequence[Mixtures]
    ) -> torch.Tensor:
        return path_likelihoods(np.stack([*map(by_state, emitters)], axis=1), rows, path)

    def _mixed(self, scores: Any, for_any_text: Any) -> Any:
        """In arrays or tensors. A refused trial stays refused."""
        return scores + self.text_independent * (for_any_text - scores) * (scores != REJECTED)

    def _for_any_text(self) -> Submodel:
        """The model behind the `text_independent` share."""
        ubm = GmmUbm(
            channel="both" if self.run_context.goal.open_set else "kept",
            normalization=self.normalization,
            cohort=self.cohort,
        )
        return Submodel(ubm, "ubm", "{} for any text").within(self, self.learnt.ubm)

    def learn_states(self, clips: Sequence[Clip], transcripts: Transcripts) -> Iterator[Stage]:
        self.learnt.scale = standard_scale(frames_of(clips))
        words = self.run_context.goal.transcribes
        # A window's mean is mostly that of what surrounds the phrase.
        if self.channel_frames and words and not self.run_context.goal.spots:
            loud = LazyMap(lambda clip: clip.frames[is_loud(clip)], clips)
            self.learnt.usual_mean = scaled(standard_scale(loud).centre, self.learnt.scale)
        whole_words = words and self.learnt.isolated and not self.pronunciations
        recipe = Recipe(
            self.observed(clips),
            transcripts,
            self.mixtures,
            self.frames_per_gaussian * _versions(clips),
            self.variance_floor,
            self.epochs,
            self.split_every,
            self.variance_sharing * whole_words,
        )
        hmm = yield from self._train(clips, recipe)
        if self.mllt or (self.mllt is None and self.pronunciations):
            hmm, self.learnt.mllt = yield from recipe.decorrelate(hmm)
            recipe = replace(recipe, frames=self.observed(clips))
        self.learnt.units, self.learnt.stay = hmm.units, hmm.stay
        if self.fmllr and words:
            speakers = [clip.example.speaker for clip in clips]
            adaptive, mapped = yield from train_adaptively(hmm, recipe, speakers)
            self.learnt.adaptive_mixtures = yield from self._discriminate(adaptive, mapped)
            # These only make the first pass.
            self.learnt.mixtures = hmm.mixtures
        else:
            self.learnt.mixtures = yield from self._discriminate(hmm.mixtures, recipe)
        if whole_words and self.balance_words:
            examples = [clip.example for clip in clips]
            self.learnt.mixtures = with_fair_odds(self.learnt.mixtures, hmm.units, examples)

    def _discriminate(self, mixtures: Mixtures, recipe: Recipe) -> Generator[Stage, None, Mixtures]:
        units, stay = self.learnt.units, self.learnt.stay
        if not self.discriminative_epochs or not self.run_context.goal.transcribes or stay is None:
            return mixtures
        criterion = MmiCriterion(
            fixed_length_graph(units, 1) if self.learnt.isolated else loop_graph(units),
            log_unigram(units, recipe.transcripts),
            self.acoustic_scale,
            self.boost,
            self.discriminative_smoothing,
        )
        stage = Discrimination(
            "discrimination",
            recipe.blocks(units),
            mixtures,
            stay,
            criterion,
            self.discriminative_epochs,
        )
        yield stage
        return stage.mixtures

    def _train(self, clips: Sequence[Clip], recipe: Recipe) -> Generator[Stage, None, TrainedHmm]:
        lexicon = self.pronunciations
        if lexicon:
            said = distinct(word for words in recipe.transcripts for word in words)
            lexicon = with_classes(lexicon, said)
            missing = [word for word in said if word not in lexicon]
            refuse_if_any(
                missing, "The lexicon lacks these words", "Add them, or set model.units=word."
            )
            lexicon = speakable(lexicon, said)
            units = monophones(
                lexicon, self.phone_states, self.silence_length(recipe.transcripts, 5)
            )
        else:
            units = self.word_units(clips, recipe.transcripts)
        paths = even_paths(clips, recipe.transcripts, units)
        if not lexicon or self.units == "monophone":
            return (
                yield from recipe.train("monophones" if lexicon else "word models", units, paths)
            )
        # The monophones are needed only to align, so a small set serves.
        first = replace(
            recipe, mixtures=min(self.mixtures, 2), epochs=min(self.epochs, 8), split_every=4
        )
        aligner = yield from first.train("monophones", units, paths)
        return (
            yield from recipe.train(
                "triphones",
                *recipe.triphones(aligner, lexicon, self.tied_frames * _versions(clips)),
            )
        )

    @functools.cached_property
    def pronunciations(self) -> Lexicon:
        """The lexicon to build words from, or none for whole-word models."""
        return lexicon_for(self.units, self.lexicon, self.run_context)

    def observe(self, clip: Clip) -> np.ndarray:
        frames = scaled(clip.frames, self.learnt.scale)
        if self.channel == "removed" and self.run_context.goal.open_set:
            frames = without_channel(frames, slice(None))
        if self.learnt.usual_mean is not None:
            # A sentence's mean shows its microphone and voice, but a word's is mostly the word.
            offsets = frames[is_loud(clip)] - self.learnt.usual_mean
            frames -= offsets.sum(axis=0) / np.float32(len(offsets) + (self.channel_frames or 0))
        return frames if self.learnt.mllt is None else frames @ self.learnt.mllt.T

    def torch_observe(self, clip: TorchClip) -> torch.Tensor:
        frames = torch_scaled(clip.frames, self.learnt.scale)
        if self.channel == "removed" and self.run_context.goal.open_set:
            frames = torch_without_channel(frames, torch.ones_like(clip.level))
        if self.learnt.usual_mean is not None:
            loud = torch_is_loud(clip)
            offsets = loud[None] @ (frames - constant(self.learnt.usual_mean))
            frames = frames - offsets / (loud.sum() + (self.channel_frames or 0))
        return frames if self.learnt.mllt is None else frames @ constant(self.learnt.mllt.T)

    def emitter(self, voice: State | None = None) -> Mixtures:
        adapted = {key: voice[key] for key in ("means", "variances") if voice and key in voice}
        return replace(self.learnt.mixtures, **adapted)

    def decoding_inputs(self, clips: Sequence[Clip]) -> tuple[Sequence[np.ndarray], Emitter]:
        frames, emitter = super().decoding_inputs(clips)
        if (adaptive := self.learnt.adaptive_mixtures) is None or not clips:
            return frames, emitter
        speakers = [clip.example.speaker for clip in clips]
        return adapt_to_speakers(frames, speakers, self.decoder(), emitter, adaptive), adaptive

    def adapt(self, classes: Classes, into: dict[str, State]) -> Iterator[Stage]:
        prior = self.emitter()
        stage = MapAdaptation(
            classes,
            prior,
            self.aligned_statistics,
            lambda statistics: prior.adapted(statistics, self.relevance, self.adapt_variances),
            self.adaptation_epochs,
        )
        yield stage
        kept = ("means", "variances") if self.adapt_variances else ("means",)
        for name, mixtures in stage.adapted.items():
            into[name] = {key: getattr(mixtures, key).astype(np.float32) for key in kept}

    def unknown_in(self, train: Sequence[Example]) -> Callable[[str], list[str]]:
        if not (lexicon := self.pronunciations):
            return super().unknown_in(train)
        known = speakable(lexicon, distinct(word for each in train for word in each.words))
        return lambda text: [word for word in text.split() if word not in known]

    def fewest_frames(self, words: Sequence[str]) -> int:
        if hasattr(self.learnt, "units"):
            return min(self.shortest_clip(), super().fewest_frames(()))
        if not (lexicon := self.pronunciations):
            return super().fewest_frames(words)
        return self.phone_states * max(
            sum(min(map(len, lexicon.get(word, [[""]]))) for word in words), 1
        )


def _versions(clips: Sequence[Clip]) -> float:
    """Clips for each recording. Augmented copies are no new data, and must not grow the model."""
    return len(clips) / max(sum(not clip.example.original for clip in clips), 1)
