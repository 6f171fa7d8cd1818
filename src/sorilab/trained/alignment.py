"""When each word of a recording starts and ends."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sorilab.corpora.corpus import is_digit_corpus
from sorilab.corpora.spelling import word_key, words_of
from sorilab.data import Example
from sorilab.data.clips import make_clips
from sorilab.models import Fusion
from sorilab.models.trellis.blocks import best_arcs, pack, states_along
from sorilab.models.trellis.decoding import word_weights
from sorilab.models.trellis.model import TrellisModel
from sorilab.runs.system import System
from sorilab.runtime.decoding.grammar import spaced_words
from sorilab.runtime.decoding.graphs import NO_WORD, loop_graph, transcript_graph
from sorilab.runtime.errors import UserError


class TimedWord(NamedTuple):
    """A word, with its times in seconds from the recording's start."""

    word: str
    start: float
    end: float


def align(system: System, example: Example, text: str | None) -> list[TimedWord]:
    """Along `text`; or without one, along whichever words fit best."""
    model = _trellis_model(system)
    units, frontend = model.inventory, copy.copy(model.run_context.frontend)
    if not units.silence:
        raise UserError("This run has no model of silence; train it with model.silence_states=3.")
    frontend.trim = False
    frames, emitter = model.decoding_inputs(
        make_clips([example], frontend, system.config.audio.channel)
    )
    words, decoder = list(units.words), model.decoder()
    graph = loop_graph(units) if text is None else transcript_graph(units, _known(text, words))
    weights = word_weights(decoder.log_unigram, decoder.unigram_weight, decoder.insertion_penalty)
    arcs = best_arcs(pack(frames, [graph])[0], emitter, model.learnt.stay, weights)[
        : len(frames[0])
    ]
    if (arcs < 0).any():
        raise UserError(
            f"{example.name}: too short for {'a word' if text is None else 'that text'}"
        )
    starts = np.flatnonzero(graph.words[arcs] != NO_WORD)
    pauses = np.flatnonzero(np.isin(states_along(graph, arcs), units.silence))
    limits = np.unique([*starts, *pauses, len(arcs)])
    # A frame stands for the middle of its window.
    step, shift = frontend.hop / frontend.rate, (frontend.width - frontend.hop) / frontend.rate / 2
    return [
        TimedWord(
            words[graph.words[arcs[start]]],
            *(round(float(x * step + shift), 4) for x in (start, end)),
        )
        for start, end in zip(starts, limits[np.searchsorted(limits, starts, "right")], strict=True)
    ]


def _trellis_model(system: System) -> TrellisModel:
    model = system.model
    for each in model.member_models() if isinstance(model, Fusion) else [model]:
        if isinstance(each, TrellisModel):
            return each
    raise UserError(
        f"{system.config.chosen('model')} keeps no word times; train model=hmm to align."
    )


def _known(text: str, vocabulary: Sequence[str]) -> list[str]:
    """The words of `text`, as the run spells them."""
    spellings = {word_key(word): word for word in vocabulary}
    if phrase := spellings.get(word_key(" ".join(words_of(text)))):
        return [phrase]
    if is_digit_corpus([*vocabulary, " ".join(words_of(text))]):
        text = spaced_words(" ".join(words_of(text)), digits=True)
    words = [
        each
        for written in text.split()
        for each in (
            [written]
            if written in vocabulary
            else [spellings.get(word_key(x), x) for x in words_of(written)]
        )
    ]
    if unknown := [word for word in words if word not in vocabulary]:
        raise UserError(f"The run does not know the word '{unknown[0]}'.")
    if not words:
        raise UserError("The text is empty; leave it out to have the words recognised.")
    return words
