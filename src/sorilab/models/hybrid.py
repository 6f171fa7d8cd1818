"""`model=mlp_hmm`: the hybrid MLP-HMM (Bourlard and Morgan, 1994), whose net scores every state."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from scipy.special import log_softmax

from sorilab.data import Clip, Goal
from sorilab.data.clips import frames_of
from sorilab.frontends import Frontend
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.kernels.backprop import compiled_sizes, train_softmax_epoch
from sorilab.kernels.simd import with_bias
from sorilab.models.classifier import SLOPE, new_net, torch_layer
from sorilab.models.gaussian.alignment import gaussian_paths
from sorilab.models.scaling import Scale, scaled, standard_scale, torch_scaled
from sorilab.models.stage import PatternRule, SegmentedStage, Stage, linear_decay
from sorilab.models.trellis.blocks import Block, best_paths, by_block, pack, transcript_graphs
from sorilab.models.trellis.model import Transcripts, TrellisModel, TrellisState
from sorilab.models.trellis.reestimation import stay_chances
from sorilab.runtime.errors import UserError
from sorilab.runtime.state import State, record
from sorilab.sound.torch_frames import constant, shifted

# Posteriors differ less than Gaussians' likelihoods, for which the decoder's weights are spaced.
_SCORE_SCALE = np.float32(3)
# Deltas already tell of the nearest frames.
_CONTEXT_STEP = 4


@dataclass(frozen=True, eq=False)
class Posteriors:
    """A state's posterior over its prior is its likelihood, up to a factor that all share."""

    net: State
    log_priors: np.ndarray

    def scores(self, frames: np.ndarray, states: np.ndarray) -> np.ndarray:
        first, second = self.net["hidden"], self.net["output"]
        hidden = np.tanh(frames @ first[:, : frames.shape[1]].T + first[:, frames.shape[1]])
        logits = second[:, : len(first)] @ hidden.T + second[:, len(first), None]
        return _SCORE_SCALE * (log_softmax(logits, axis=0)[states] - self.log_priors[states, None])

    def torch_scores(self, frames: torch.Tensor) -> torch.Tensor:
        hidden = torch_layer(self.net["hidden"], frames).tanh()
        chances = torch_layer(self.net["output"], hidden).log_softmax(1)
        return float(_SCORE_SCALE) * (chances - constant(self.log_priors))


class StateTraining(SegmentedStage):
    """Online backpropagation of the cross-entropy. `paths` holds each block's first states."""

    name = "state net"
    rule: PatternRule
    metrics = ("error_energy",)
    warm_up_epochs = 1

    def __init__(
        self,
        net: State,
        blocks: Sequence[Block],
        paths: Sequence[np.ndarray],
        rule: PatternRule,
        epochs: int,
        random: np.random.Generator,
    ) -> None:
        self.net, self.blocks, self.paths = net, blocks, list(paths)
        self.rule, self.epochs, self.random = rule, epochs, random
        self.inputs = with_bias(np.concatenate([block.frames for block in blocks]))
        self.updates = 0

    def posteriors(self) -> Posteriors:
        path = np.concatenate(self.paths)
        counts = np.bincount(path[path >= 0], minlength=len(self.net["output"])) + 1
        return Posteriors(self.net, np.log(counts / counts.sum()).astype(np.float32))

    def stay(self) -> np.ndarray:
        found = zip(self.blocks, self.paths, strict=True)
        apart = [each for block, path in found for each in block.apart(path)]
        return stay_chances(apart, len(self.net["output"]))

    def best_segmentation(self) -> list[np.ndarray]:
        return best_paths(self.blocks, self.posteriors(), self.stay())

    def step(self, batch: int) -> None:
        self.paths = self.segmentation or self.paths
        path, rule = np.concatenate(self.paths), self.rule
        decay = linear_decay(self)
        rule.error_energy[0], updates = train_softmax_epoch(
            self.inputs,
            path,
            self.random.permutation(np.flatnonzero(path >= 0)),
            self.net["hidden"],
            self.net["output"],
            SLOPE,
            float(decay * rule.learning_rate),
            rule.adaptive,
            float(decay * rule.caps[0]),
            float(rule.omit_below),
            compiled_sizes(self.net["hidden"], self.net["output"]),
        )
        self.updates += updates

    def end_epoch(self) -> dict[str, float]:
        return {"error_energy": float(self.rule.error_energy[0])}


@record
class HybridState(TrellisState):
    scale: Scale
    posteriors: Posteriors


@dataclass(eq=False, kw_only=True, repr=False)
class HybridMlp(TrellisModel):
    """`model=mlp_hmm`: a multilayer perceptron that scores a hidden Markov model's states.

    The net hears each frame, and every fourth one up to `context` of them to either side.
    """

    states: PositiveInt | None = None
    hidden: PositiveInt = 127
    context: NonNegativeInt = 2
    learning_rate: PositiveFloat = 0.01
    error_goal: NonNegativeFloat = 0.01
    epochs: PositiveInt = 8
    gaussian_rounds: NonNegativeInt = 8

    accepts: ClassVar[tuple[str, ...]] = ("patterns", "segmentation")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learnt: HybridState = HybridState()

    def make_frontend(self, node: Mapping[str, Any], goal: Goal) -> Frontend:
        if not goal.transcribes:
            raise UserError(
                "The hybrid's net learns to ignore who is speaking, so it needs task=recognition. "
                "For speakers, use model=mlp without resegmentation."
            )
        return super().make_frontend(node, goal)

    def logged_metrics(self) -> tuple[str, ...]:
        return (f"{StateTraining.name}/error_energy",)

    def learn_states(self, clips: Sequence[Clip], transcripts: Transcripts) -> Iterator[Stage]:
        self.learnt.scale = standard_scale(frames_of(clips))
        units = self.word_units(clips, transcripts)
        blocks = pack([self.observe(clip) for clip in clips], transcript_graphs(units, transcripts))
        # The net would learn even shares by heart, and then find them again in each segmentation.
        paths = gaussian_paths(clips, transcripts, units, self.gaussian_rounds)
        stage = StateTraining(
            new_net(blocks[0].frames.shape[1], self.hidden, units.states, self.random("weights")),
            blocks,
            by_block(paths, blocks),
            PatternRule(self.learning_rate, self.error_goal, np.array([np.inf])),
            self.epochs,
            self.random("order"),
        )
        yield stage
        self.costs["updates"] += stage.updates
        self.learnt.units, self.learnt.stay = units, stage.stay()
        self.learnt.posteriors = stage.posteriors()

    def observe(self, clip: Clip) -> np.ndarray:
        offsets = _CONTEXT_STEP * np.arange(-self.context, self.context + 1)
        around = np.clip(np.arange(clip.length)[:, None] + offsets, 0, clip.length - 1)
        return scaled(clip.frames, self.learnt.scale)[around].reshape(clip.length, -1)

    def torch_observe(self, clip: TorchClip) -> torch.Tensor:
        frames, steps = (
            torch_scaled(clip.frames, self.learnt.scale),
            range(-self.context, self.context + 1),
        )
        return torch.cat([shifted(frames, _CONTEXT_STEP * step) for step in steps], dim=1)

    def emitter(self, voice: State | None = None) -> Posteriors:
        return self.learnt.posteriors
