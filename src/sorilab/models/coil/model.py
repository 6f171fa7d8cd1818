"""`model=mlp`, and with callbacks and settings `cil`, `coil`, `coil_cohort` and `coil_tuned`."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from sorilab.data import Clip
from sorilab.data.clips import grouped
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.kernels.simd import with_bias
from sorilab.models.adaptation import MOST_COHORT_MODELS
from sorilab.models.coil.detector import (
    Detector,
    continuant_count,
    detect,
    learn_detector,
    torch_detect,
)
from sorilab.models.coil.enrolment import SpeakerNetTraining, alternating
from sorilab.models.coil.scoring import (
    learn_selectors,
    mean_outputs,
    nearest_speakers,
    torch_mean_outputs,
)
from sorilab.models.model import Classes, Learnt, Model
from sorilab.models.scaling import (
    SCALES,
    Scale,
    scaled,
    torch_scaled,
)
from sorilab.models.stage import Stage
from sorilab.runtime.cosines import t_norm
from sorilab.runtime.errors import UserError
from sorilab.runtime.rejection import REJECTED
from sorilab.runtime.state import State, record, stored_as
from sorilab.runtime.threads import chunked, map_threads

_CLIPS_PER_BATCH = 64


@dataclass(frozen=True)
class Patterns:
    """Scaled frames of the background classes, and the number of each frame's class."""

    patterns: np.ndarray
    owners: np.ndarray


@record
class MlpState(Learnt):
    detector: Detector
    scale: Scale
    background_names: list[str] = stored_as("rival_names")
    background: list[Patterns] = stored_as("rivals")
    """For each continuant."""
    cohort_nets: dict[str, State] = stored_as("rival_nets")
    """Nets of the background speakers themselves, for T-norm."""
    selectors: list[State] | None = None
    """MLP-I of each continuant, where cohorts are used."""


@dataclass(eq=False, kw_only=True, repr=False)
class ContinuantMlp(Model):
    """`model=mlp`, `cil` and `coil`: tiny multilayer perceptrons.

    For each class and continuant, a net that tells the class's frames from the background's.
    """

    hidden: PositiveInt = 2
    learning_rate: PositiveFloat = 1.0
    slope: PositiveFloat = 1.0
    error_goal: NonNegativeFloat = 0.01
    epochs: PositiveInt = 1000
    own_patterns: PositiveInt = 400
    rival_patterns: PositiveInt = 50
    cohort: PositiveInt | Annotated[float, Field(gt=0, lt=1)] | None = None
    t_norm: bool = False
    input_scale: Literal["range", "band"] = "range"
    continuants: PositiveInt = 9
    continuant_phones: list[list[str]] = field(default_factory=list)
    detector_hears_level: bool = False

    accepts: ClassVar[tuple[str, ...]] = ("patterns",)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learnt: MlpState = MlpState()

    def logged_metrics(self) -> tuple[str, ...]:
        stages = "detector", "cohort selectors *", "background nets", "enrolment"
        return (*(f"{x}/error_energy" for x in stages), *(f"{x}/nets_training" for x in stages[2:]))

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        """Train the detector, and keep a sample of each background class to enrol against."""
        random = self.random("background")
        self.learnt.detector = yield from learn_detector(
            clips,
            self.run_context.frontend,
            self.continuants,
            self.continuant_phones,
            self.detector_hears_level,
            random,
        )
        background = grouped(clips, self.run_context.goal.label)
        samples = [self._sample(own, self.rival_patterns, random) for own in background.values()]
        self.learnt.scale = SCALES[self.input_scale](
            [frames for sample in samples for frames in sample]
        )
        self.learnt.background_names = list(background)
        self.learnt.background = []
        for by_owner in zip(*samples, strict=True):
            owners = np.repeat(np.arange(len(background)), [len(frames) for frames in by_owner])
            order = random.permutation(len(owners))
            patterns = scaled(np.concatenate(by_owner)[order], self.learnt.scale)
            self.learnt.background.append(Patterns(patterns, owners[order]))
        if self.cohort:
            problems = [(each.patterns, each.owners) for each in self.learnt.background]
            self.learnt.selectors = yield from learn_selectors(problems, len(background), random)

        self.learnt.cohort_nets = {}
        if self.t_norm and self.run_context.goal.open_set and len(background) > 1:
            some = dict(list(background.items())[:MOST_COHORT_MODELS])
            yield from self._train_nets("background nets", some, self.learnt.cohort_nets)

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        stage = yield from self._train_nets("enrolment", classes, self.enrolled)
        self.costs["updates"] += stage.updates.sum()
        self.costs["passes"] += stage.epochs_run @ np.diff(stage.bounds) + stage.updates.sum()
        self.costs["epochs"] += stage.epochs_run.mean() * len(classes)
        self.costs["update_seconds"] += stage.seconds

    def _train_nets(
        self, title: str, classes: Classes, into: dict[str, State]
    ) -> Generator[Stage, None, SpeakerNetTraining]:
        blocks = [each.patterns for each in self.learnt.background]
        starts = np.cumsum([0, *map(len, blocks)])
        owners = np.concatenate([each.owners for each in self.learnt.background])
        filled, nets, orders = starts[-1], [], []
        samples = map_threads(
            lambda name: self._sample(
                classes[name], self.own_patterns, self.random("patterns", name)
            ),
            classes,
        )
        for name, sample in zip(classes, samples, strict=True):
            for continuant, frames in enumerate(sample):
                own = scaled(frames, self.learnt.scale)
                cohort = self._cohort(name, continuant, own)
                others = starts[continuant] + np.flatnonzero(
                    cohort[self.learnt.background[continuant].owners]
                )
                if not len(others) and not self.run_context.goal.enrols:
                    # An encoder's frames cluster by word, so no other may have this continuant.
                    cohort = np.array(self.learnt.background_names) != name
                    others = self.random("rivals", name).permutation(np.flatnonzero(cohort[owners]))
                    others = others[: self.rival_patterns * cohort.sum()]
                if len(own) and len(others):
                    nets.append((name, continuant, cohort))
                    orders.append(alternating(filled + np.arange(len(own)), others))
                    blocks.append(own)
                    filled += len(own)
        if lacking := set(classes) - {name for name, _, _ in nets}:
            raise UserError(f"Too little speech to enrol {', '.join(sorted(lacking))}; add clips.")
        stage = SpeakerNetTraining(
            title,
            with_bias(np.concatenate(blocks)),
            orders,
            [self.random("weights", name, continuant) for name, continuant, _ in nets],
            blocks[0].shape[1],
            self.hidden,
            self.slope,
            self.learning_rate,
            self.error_goal,
            self.epochs,
        )
        yield stage
        into.update(self._states(stage, nets))
        return stage

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        """The mean output over the frames of the continuants that count."""
        nets, batches = self._nets(), chunked(clips, _CLIPS_PER_BATCH)
        scores = np.concatenate(map_threads(lambda batch: self._score(batch, nets), batches))
        own, cohort = np.split(scores, [len(self.enrolled)], axis=1)
        if cohort.size:
            return np.where(own == REJECTED, REJECTED, t_norm(own, np.maximum(cohort, -1)))
        return own

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        patterns = torch_scaled(clip.frames[:, clip.frontend.columns("speaker")], self.learnt.scale)
        marks, count = torch_detect(self.learnt.detector, clip), len(self.enrolled)
        scores = torch_mean_outputs(self._nets(), self.slope, patterns, marks, self._selection())
        if not self.learnt.cohort_nets:
            return scores
        own, cohort = scores[:count], scores[count:].clamp(min=-1)
        return t_norm(own, cohort).masked_fill(own == REJECTED, REJECTED)

    def _nets(self) -> State:
        states = [*self.enrolled.values(), *self.learnt.cohort_nets.values()]
        return {key: np.stack([state[key] for state in states], axis=1) for key in states[0]}

    def _selection(self) -> tuple[list[State], int] | None:
        return (self.learnt.selectors, self.cohort_size()) if self.learnt.selectors else None

    def _score(self, clips: Sequence[Clip], nets: State) -> np.ndarray:
        frames, labels = self._labelled(clips)
        owners = np.repeat(np.arange(len(clips)), [clip.length for clip in clips])
        patterns = scaled(frames, self.learnt.scale)
        return mean_outputs(nets, self.slope, patterns, labels, owners, self._selection())

    def _labelled(self, clips: Sequence[Clip]) -> tuple[np.ndarray, np.ndarray]:
        columns = self.run_context.frontend.columns("speaker")
        frames = np.concatenate([clip.frames[:, columns] for clip in clips])
        return frames, detect(self.learnt.detector, clips, self.run_context.frontend)

    def _sample(
        self, clips: Sequence[Clip], most: int, random: np.random.Generator
    ) -> list[np.ndarray]:
        """At most `most` frames of each continuant, in random order."""
        frames, labels = self._labelled(clips)
        return [
            frames[random.permutation(np.flatnonzero(labels == continuant))[:most]]
            for continuant in range(continuant_count(self.learnt.detector))
        ]

    def cohort_size(self) -> int:
        """`cohort` is a number of background speakers, or below 1 a share of them."""
        asked = self.cohort or 0
        return (
            int(asked) if asked >= 1 else max(round(asked * len(self.learnt.background_names)), 1)
        )

    def _cohort(self, name: str, continuant: int, own: np.ndarray) -> np.ndarray:
        """Which background classes this net learns to reject."""
        names, owners = self.learnt.background_names, self.learnt.background[continuant].owners
        eligible = (np.bincount(owners, minlength=len(names)) > 0) & (np.array(names) != name)
        if not self.learnt.selectors or not len(own):
            return eligible
        selector = self.learnt.selectors[continuant]
        return nearest_speakers(
            selector, own, np.zeros(len(own), int), self.cohort_size(), eligible
        )[0]

    def _states(
        self, stage: SpeakerNetTraining, nets: list[tuple[str, int, np.ndarray]]
    ) -> dict[str, State]:
        count, inputs = len(self.learnt.background), self.learnt.background[0].patterns.shape[1]
        hidden = stage.hidden_weights.reshape(len(nets), self.hidden, -1)[..., : inputs + 1]
        states: dict[str, State] = {}
        for index, (name, continuant, cohort) in enumerate(nets):
            net = {"hidden": hidden[index], "output": stage.output_weights[index], "cohort": cohort}
            if name not in states:
                states[name] = {k: np.zeros((count, *v.shape), v.dtype) for k, v in net.items()}
            for key, values in net.items():
                states[name][key][continuant] = values
        return states
