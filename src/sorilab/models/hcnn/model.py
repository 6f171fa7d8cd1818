"""`model=hcnn`, `hcnn_literal` and `hcnn_tuned`."""

import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from sorilab.data import Clip
from sorilab.data.clips import grouped
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.hcnn.predictors import PredictorMmi, Predictors, PredictorTraining
from sorilab.models.model import Classes
from sorilab.models.scaling import Scale, range_scale, scaled, standard_scale, torch_scaled
from sorilab.models.stage import Stage
from sorilab.models.trellis.blocks import Block, by_block, even_paths, pack, transcript_graphs
from sorilab.models.trellis.model import Transcripts, TrellisModel, TrellisState
from sorilab.runtime.decoding.graphs import fixed_length_graph, loop_graph
from sorilab.runtime.errors import some_of
from sorilab.runtime.state import State, record, stored_as
from sorilab.runtime.terminal import log
from sorilab.sound.torch_frames import shifted

_HARMLESS_RATIO = 1.25
# Targets must lie within the sigmoid's reach: this far out, or so many deviations from the mean.
_TARGET_RANGE, _TARGET_DEVIATION = 0.7, 0.25
_WARM_UP_EPOCHS = 2
_USUAL_FRAMES_PER_NET = 20_000


# Giving each word's net a like amount of speech.
# A net that has heard more predicts any speech better, and so wins the other words' clips too.


def evened(clips: Sequence[Clip]) -> Sequence[Clip]:
    """Of single words. Speakers who say the most words are kept first, and early takes."""
    words = grouped(clips, lambda each: each.text)
    counts = [len(own) for own in words.values()]
    # One rare word must not starve all the others.
    most = max(min(counts), statistics.median_low(counts) // 2)
    if not (rich := [word for word, own in words.items() if len(own) > _HARMLESS_RATIO * most]):
        return clips
    log.warning(
        "An HCNN favours words with more clips, so it learns from only %d each of: %s",
        *(most, some_of(rich)),
    )
    said = Counter(x for own in words.values() for x in {clip.example.speaker for clip in own})
    spare = set()
    for word in rich:
        takes, ranks = Counter[str](), {}
        for clip in words[word]:
            takes[speaker := clip.example.speaker] += 1
            ranks[clip] = -said[speaker], takes[speaker]
        spare.update(sorted(ranks, key=ranks.__getitem__)[most:])
    return [clip for clip in clips if clip not in spare]


@record
class HcnnState(TrellisState):
    input_scale: Scale = stored_as("inputs")
    target_scale: Scale = stored_as("targets")
    predictors: Predictors


@dataclass(eq=False, kw_only=True, repr=False)
class Hcnn(TrellisModel):
    """`model=hcnn`: a hidden control neural network for each word.

    The word whose net predicts the clip with the least summed error wins.
    """

    hidden: PositiveInt = 40
    slope: PositiveFloat = 0.3
    distance: Literal["euclidean", "weighted", "per_state"] = "weighted"
    scale_inputs: bool = True
    scale_targets: bool = True
    learning_rate: PositiveFloat = 1.0
    rate_decay: bool = True
    error_goal: NonNegativeFloat = 0.1
    epochs: PositiveInt = 60
    horizon: PositiveInt = 1
    discriminative_epochs: NonNegativeInt = 0
    discriminative_rate: PositiveFloat = 0.004
    score_scale: PositiveFloat = 0.01
    keep: NonNegativeFloat = 0.5
    adaptation_epochs: PositiveInt = 3

    accepts: ClassVar[tuple[str, ...]] = ("patterns", "segmentation")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learnt: HcnnState = HcnnState()

    def logged_metrics(self) -> tuple[str, ...]:
        return tuple(f"{x}/error_energy" for x in ("predictors", "discrimination", "enrolment"))

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        words = self.run_context.goal.transcribes
        isolated = words and all(len(clip.example.words) == 1 for clip in clips)
        yield from super().learn(evened(clips) if isolated else clips, held_out)

    def learn_states(self, clips: Sequence[Clip], transcripts: Transcripts) -> Iterator[Stage]:
        self._learn_scales([clip.frames for clip in clips])
        units = self.word_units(clips, transcripts)
        frames = [self.observe(clip) for clip in clips]
        blocks = pack(frames, transcript_graphs(units, transcripts))
        paths = even_paths(clips, transcripts, units)
        precisions = self._precisions(np.concatenate(frames))
        if not self.scale_targets and np.abs(np.concatenate([x.frames for x in clips])).mean() > 1:
            log.warning(
                "These features lie beyond the reach of the nets' outputs, -1 to 1. Use "
                "frontend=hcnn30, or model.scale_targets=true."
            )
        nets = Predictors.untrained(
            units, precisions, self.hidden, self.slope, self.random("weights")
        )
        stage = self._stage("predictors", nets, blocks, by_block(paths, blocks), self.epochs)
        stage.warm_up_epochs, stage.state_variances = _WARM_UP_EPOCHS, self.distance == "per_state"
        yield stage
        self.costs["updates"] += stage.updates
        if self.discriminative_epochs:
            stage = self._stage(
                "discrimination", stage.predictors, blocks, stage.paths, self.discriminative_epochs
            )
            rivals = fixed_length_graph(units, 1) if self.learnt.isolated else loop_graph(units)
            # An epoch's pushes are all decided at its start, so their sum must not grow with data.
            scarcity = _USUAL_FRAMES_PER_NET * len(nets.hidden) / len(stage.frames)
            stage.rule.learning_rate = self.discriminative_rate * min(scarcity, 10)
            stage.criterion = PredictorMmi(rivals, self.score_scale, self.keep)
            yield stage
            self.costs["updates"] += stage.updates
        self.learnt.units, self.learnt.stay, self.learnt.predictors = units, None, stage.predictors

    def observe(self, clip: Clip) -> np.ndarray:
        """Each frame, after the one `horizon` before it; the first stands in for earlier ones."""
        earlier = clip.frames[np.maximum(np.arange(clip.length) - self.horizon, 0)]
        return np.hstack(
            [
                scaled(earlier, self.learnt.input_scale),
                scaled(clip.frames, self.learnt.target_scale),
            ]
        )

    def torch_observe(self, clip: TorchClip) -> torch.Tensor:
        inputs = torch_scaled(shifted(clip.frames, -self.horizon), self.learnt.input_scale)
        return torch.cat([inputs, torch_scaled(clip.frames, self.learnt.target_scale)], dim=1)

    def emitter(self, voice: State | None = None) -> Predictors:
        layers = {key: voice[key] for key in ("hidden", "output")} if voice else {}
        return replace(self.learnt.predictors, **layers)

    def adapt(self, classes: Classes, into: dict[str, State]) -> Iterator[Stage]:
        """Go on training a copy of the nets on each speaker's speech."""
        for name, clips in classes.items():
            frames = [self.observe(clip) for clip in clips]
            transcripts = [clip.example.words for clip in clips]
            paths = self.align_rows(frames, transcripts)
            blocks = pack(frames, self.graphs_for(transcripts))
            nets, epochs = self.emitter().copy(), self.adaptation_epochs
            stage = self._stage("enrolment", nets, blocks, by_block(paths, blocks), epochs, name)
            stage.warm_up_epochs = 1
            yield stage
            into[name] = {"hidden": nets.hidden, "output": nets.output}
            self.costs["updates"] += stage.updates
            self.costs["epochs"] += stage.epochs

    def _stage(
        self,
        title: str,
        nets: Predictors,
        blocks: Sequence[Block],
        paths: list[np.ndarray],
        epochs: int,
        name: str = "",
    ) -> PredictorTraining:
        random = self.random(title, name)
        stage = PredictorTraining(
            title, nets, blocks, paths, self.learning_rate, self.error_goal, epochs, random
        )
        stage.rate_decay = self.rate_decay
        stage.raw_weights = not self.scale_targets and self.distance != "euclidean"
        return stage

    def _learn_scales(self, frames: list[np.ndarray]) -> None:
        # Eq. 9's weights differ a hundredfold, which no one learning rate suits. Dividing each
        # target by its deviation gives the same distance with every output learning equally fast.
        kept = Scale(np.zeros(1, np.float32), np.ones(1, np.float32))
        self.learnt.input_scale = standard_scale(frames) if self.scale_inputs else kept
        by_band = self.distance != "euclidean"
        scale = standard_scale(frames) if by_band else range_scale(frames)
        reach = np.float32(_TARGET_DEVIATION if by_band else _TARGET_RANGE)
        scale = replace(scale, factor=scale.factor * reach)
        self.learnt.target_scale = scale if self.scale_targets else kept

    def _precisions(self, frames: np.ndarray) -> np.ndarray:
        """Eq. 9's 1 / σ² for each feature, or one weight for all."""
        variances = np.split(frames, 2, axis=1)[1].var(axis=0, dtype=float)
        average = variances.mean() or 1.0
        # A constant feature tells nothing, and must not get an infinite weight.
        informative = (variances > 1e-12) & (self.distance != "euclidean")
        return 1 / np.where(informative, variances, average)
