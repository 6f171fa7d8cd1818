"""`model=mlp_hmm`, which is what `model=mlp callbacks=resegmentation` means in recognition."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from sorilab.data import Clip, Goal
from sorilab.data.clips import frames_of
from sorilab.errors import UserError
from sorilab.frontends import Frontend
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.classifier import new_net
from sorilab.models.gaussian.alignment import gaussian_paths
from sorilab.models.hybrid.posteriors import Posteriors
from sorilab.models.hybrid.training import StateTraining
from sorilab.models.scaling import Scale, scaled, standard_scale, torch_scaled
from sorilab.models.stage import PatternRule, Stage
from sorilab.models.trellis.blocks import by_block, pack, transcript_graphs
from sorilab.models.trellis.model import Transcripts, TrellisModel, TrellisState
from sorilab.sound.torch_frames import shifted
from sorilab.state import State, record

# Deltas already tell of the nearest frames.
_CONTEXT_STEP = 4


@record
class HybridState(TrellisState):
    scale: Scale
    posteriors: Posteriors


@dataclass(eq=False, kw_only=True, repr=False)
class HybridMlp(TrellisModel):
    """The net hears each frame, and every fourth one up to `context` of them to either side."""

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
        blocks = pack([self.observe(x) for x in clips], transcript_graphs(units, transcripts))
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
        return torch.cat([shifted(frames, _CONTEXT_STEP * each) for each in steps], dim=1)

    def emitter(self, voice: State | None = None) -> Posteriors:
        return self.learnt.posteriors
