"""Spotting with word HMMs, against a filler model of all other sound (Rose and Paul, 1990)."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import torch

from sorilab.data import Clip
from sorilab.data.windows import Window
from sorilab.kernels.trellis import viterbi
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.models.gaussian.training import Recipe
from sorilab.models.stage import Stage
from sorilab.models.trellis.blocks import Block, pack, per_utterance
from sorilab.models.trellis.decoding import word_scores
from sorilab.runtime.decoding.graphs import Graph, Units, transcript_graph, whole_words
from sorilab.runtime.rejection import OTHER

_GAUSSIANS, _EPOCHS, _SPLIT_EVERY = 256, 18, 2


def phrase_alone(clip: Clip) -> Clip:
    """The frames of a window in which its phrase is said."""
    window = cast(Window, clip.example)
    span = slice(*(round(window.share_at(each) * clip.length) for each in window.said))
    return Clip(window, clip.frames[span], clip.analysis[span], clip.levels)


def learn_filler(
    frames: Sequence[np.ndarray], frames_per_gaussian: float, variance_floor: float
) -> Generator[Stage, None, Mixtures]:
    """One state, with many Gaussians."""
    sizes = _GAUSSIANS, frames_per_gaussian, variance_floor, _EPOCHS, _SPLIT_EVERY, 0
    paths = [np.zeros(len(each), int) for each in frames]
    recipe = Recipe(frames, [(OTHER,)] * len(frames), *sizes)
    return (yield from recipe.train("filler", whole_words({OTHER: 1}, 0), paths)).mixtures


def against_filler(
    frames: Sequence[np.ndarray],
    words: Sequence[str],
    units: Units,
    mixtures: Mixtures,
    filler: Mixtures,
) -> np.ndarray:
    """[clips, words]: the log likelihood ratio of filler, word and filler, to the filler alone."""
    graphs = _between_fillers(words, units)

    def work(block: Block) -> list[np.ndarray]:
        usual, totals = filler.scores(block.frames, np.zeros(1, int)), []
        for graph in graphs:
            ratios = mixtures.scores(block.frames, graph.states[:-1]) - usual
            totals.append(viterbi(graph.bare, np.pad(ratios, [(0, 1), (0, 0)]), block.bounds)[0])
        return list(np.transpose(totals))

    return np.array(per_utterance(pack(frames, graphs[:1] * len(frames)), work))


def torch_against_filler(ratios: torch.Tensor, words: Sequence[str], units: Units) -> torch.Tensor:
    """The same from each state's log ratios [time, states], and last a 0 for the filler."""
    pad = torch.nn.functional.pad
    return pad(word_scores(_between_fillers(words, units), None, pad(ratios, (0, 1))), (0, 1))


def _between_fillers(words: Sequence[str], units: Units) -> list[Graph]:
    # The filler takes the place of silence, as a last state that scores 0 throughout.
    around = replace(units, silence=[units.states])
    return [transcript_graph(around, [word]) for word in words]
