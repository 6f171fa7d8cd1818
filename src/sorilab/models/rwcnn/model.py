"""`model=rwcnn` and `rwcnn_student`: a class is a mean of embeddings, and a score a cosine."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt

from sorilab.data import Clip
from sorilab.data.batches import Target
from sorilab.data.clips import make_clips
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.network.crops import Crops, Item, as_input, at_speed, by_original, on_each_input
from sorilab.models.network.heads import HeadedNet
from sorilab.models.network.neural_model import (
    NeuralModel,
    NeuralState,
    Share,
    at_distances,
    require_two_classes,
    usual_features,
)
from sorilab.models.network.paired_student import Moment, Student
from sorilab.models.network.training import NetTraining
from sorilab.models.rwcnn.network import RwcnnShape, block_statistics, headed_raw_net
from sorilab.models.stage import Stage
from sorilab.runtime.audio.effects import Speed
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct
from sorilab.runtime.state import from_state, record
from sorilab.runtime.terminal import progress
from sorilab.sound.torch_frames import length_of
from sorilab.stored.checkpoint import Checkpoint

_FEWEST_SAMPLES = 243


@record
class RwcnnState(NeuralState):
    shape: RwcnnShape
    from_blocks: bool | None = None


@dataclass(eq=False, kw_only=True, repr=False)
class Rwcnn(NeuralModel):
    """`model=rwcnn`: a residual convolutional network on the raw waveform.

    `widths` are the first convolution's channels, then each residual block's.

    A front-end that makes frames takes the place of the `stem`. `embedding_from` acts only in
    verification: in the other tasks the net has been trained on the very classes that it meets.
    """

    stem: Literal["samples", "filters"] = "samples"
    widths: Annotated[tuple[PositiveInt, ...], Field(min_length=2)] = (16, 16, 32, 32, 64, 64, 128)
    crop: Annotated[int, Field(ge=_FEWEST_SAMPLES)] = 19683
    speeds: Annotated[tuple[PositiveFloat, ...], Field(min_length=1)] = (1.0,)
    embedding_from: Literal["last", "blocks"] = "blocks"
    whitening: Share = 0.9
    spreading: Share = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learnt: RwcnnState = RwcnnState()

    def train_on_labels(
        self, name: str, clips: Sequence[Clip], held_out: Sequence[Clip], hears_far: bool
    ) -> Generator[Stage, None, dict[Clip, Target]]:
        goal, frontend = self.run_context.goal, self.run_context.frontend
        clips = [clip for clip in at_distances(clips, hears_far) if goal.label(clip.example)]
        classes = distinct(goal.label(clip.example) for clip in clips)
        require_two_classes(classes)
        numbers = {label: index for index, label in enumerate(classes)}
        # A voice played faster is a new voice, but the same word.
        per_speed = len(classes) * (goal.enrols)
        self.learnt.shape = RwcnnShape(
            channels=usual_features(clips),
            rate=frontend.rate,
            stem="frames" if frontend.frame_based else self.stem,
            widths=list(self.widths),
            embedding=self.embedding,
            classes=len(classes) + per_speed * (len(self.speeds) - 1),
            margin=self.margin > 0,
        )
        with self.seeded("weights", False):
            self.network = self.build_network()
        targets: dict[Clip, Target] = {
            clip: numbers[label]
            for clip in (*clips, *held_out)
            if (label := goal.label(clip.example)) in numbers
        }
        crops = self.crops([(clip,) for clip in clips], targets, per_speed)
        targets = {clip: targets[clip] for clip in held_out if clip in targets}
        validation = self.validation(crops, at_distances(held_out, hears_far), targets)
        stage = NetTraining(
            name, self.network, crops, validation, self.schedule(crops), margin=self.margin
        )
        yield stage
        self.costs["updates"] += stage.updates
        return targets

    def crops(
        self,
        moments: Sequence[tuple[Clip, ...]],
        targets: Mapping[Clip, Target],
        classes_per_speed: int = 0,
    ) -> Crops:
        """Each moment is one clip; or for a student, what it hears and what its teacher does."""
        frontend = self.run_context.frontend
        longest = max(self.crop // frontend.hop, 2)
        if self.run_context.goal.transcribes:
            # A part of a text is not that text.
            usual = int(np.quantile([moment[0].length for moment in moments], 0.9))
            longest = max(usual, self.fewest_frames(()), 2)
        # Frames cannot be resampled, so each speed of theirs is a version made beforehand.
        made_at = self.speeds if frontend.frame_based else (1.0,)
        items = []
        for number, speed in enumerate(made_at):
            views = [self._played(x, [speed] * len(x)) for x in zip(*moments, strict=True)]
            for (clip, *_), heard, *taught in zip(moments, *views, strict=True):
                target = int(np.add(targets.get(clip, 0), number * classes_per_speed))
                items.append((clip, Item(heard.frames, target, *(x.frames for x in taught))))
        crops = Crops(
            by_original(items),
            self.learnt.shape.channels,
            int(self.random("crops").integers(2**62)),
            longest,
            fills=True,
            classes_per_speed=classes_per_speed,
            masks=self.run_context.augmenter.masks,
        )
        return crops if frontend.frame_based else replace(crops, speeds=self.speeds)

    def build_network(self) -> HeadedNet:
        return headed_raw_net(self.learnt.shape)

    def stored_key(self, key: str) -> str:
        return key.partition(".")[2]

    def finish(self, clips: Sequence[Clip]) -> None:
        self.keep_network()
        if self.run_context.goal.open_set and self.embedding_from == "blocks":
            self.learnt.from_blocks = True
        self.learn_backend(at_distances(clips, self.hears_far), self.speeds)

    def input_of(self, clip: Clip) -> torch.Tensor:
        return as_input(clip.frames[:], self.learnt.shape.channels)

    def raw_embeddings(self, clips: Sequence[Clip], speeds: Sequence[float]) -> np.ndarray:
        if self.run_context.frontend.frame_based:
            clips, speeds = self._played(clips, speeds), [1.0] * len(clips)
        rows = []
        with torch.inference_mode(), progress("Embedding", len(clips)) as advance:
            for clip, speed in zip(clips, speeds, strict=True):
                batch = at_speed(self.input_of(clip), speed)[None]
                if self.learnt.from_blocks:
                    rows.append(block_statistics(self.network, batch))
                else:
                    rows.append(self.network(batch, torch.tensor([batch.shape[1]])).embeddings)
                advance(1)
            return torch.cat(rows).numpy()

    def torch_embedding(self, clip: TorchClip) -> torch.Tensor:
        frames = on_each_input(clip.frames, self.learnt.shape.channels)
        if self.learnt.from_blocks:
            return block_statistics(self.network, frames[None])
        return self.network(frames[None], length_of(frames)[None]).embeddings

    def fewest_frames(self, words: Sequence[str]) -> int:
        return 1 if self.run_context.frontend.frame_based else _FEWEST_SAMPLES

    def _played(self, clips: Sequence[Clip], speeds: Sequence[float]) -> list[Clip]:
        """Through the front-end again, at these speeds. One left with no frame stays as it was."""
        changed = {
            n: clips[n].example.with_effect(Speed(x)) for n, x in enumerate(speeds) if x != 1
        }
        context = self.run_context
        made = make_clips([*changed.values()], context.frontend, context.channel) if changed else []
        played = {index: clip for index, clip in zip(changed, made, strict=True) if clip.length}
        return [played.get(index, clip) for index, clip in enumerate(clips)]


@dataclass(eq=False, kw_only=True, repr=False)
class RwcnnStudent(Student, Rwcnn):
    """A teacher and a student that are RWCNNs, as in the paper."""

    def refuse_teacher(self, teacher: Checkpoint) -> None:
        if "stem" not in teacher.shared.get("shape", {}):
            cure = " Use model=network_student." * ("head" in teacher.shared)
            raise UserError(f"model.teacher={self.teacher} is not a run of an RWCNN.{cure}")

    def adopt(
        self, teacher: Checkpoint, clips: Sequence[Clip], held_out: Sequence[Clip]
    ) -> Mapping[Clip, Target]:
        stored = from_state(RwcnnState, teacher.shared)
        self.learnt.shape, self.learnt.weights = stored.shape, stored.weights
        return {}

    def paired_crops(self, moments: Sequence[Moment]) -> Crops:
        return self.crops(moments, {})
