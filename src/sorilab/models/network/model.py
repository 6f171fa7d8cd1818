"""`model=network`: any `nn.Module` from frames to steps, with the head that the task needs."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import torch
from lightning import LightningModule
from lightning.pytorch.utilities.model_helpers import is_overridden
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import nn

from sorilab.configuration.building import factory, find_maker, takes
from sorilab.data import Clip, Example, Goal
from sorilab.data.batches import Target
from sorilab.data.clips import frames_of
from sorilab.frontends import Frontend
from sorilab.frontends.placeholders import Samples
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.embeddings import Share
from sorilab.models.model import Context
from sorilab.models.network.crops import Crops, Item, Mask, as_input, by_original, on_each_input
from sorilab.models.network.heads import (
    ClassHead,
    CtcHead,
    HeadedNet,
    NetShape,
    NoHead,
    Output,
    StatisticsPooling,
    probe,
)
from sorilab.models.network.neural_model import (
    ByEmbedding,
    NeuralModel,
    NeuralState,
    at_distances,
    usual_features,
)
from sorilab.models.network.targets import ClassTargets, CtcTargets, Head, chosen_head
from sorilab.models.network.training import NetTraining, OwnTraining
from sorilab.models.outlines import Outlines
from sorilab.models.scaling import (
    Scale,
    standard_scale,
    torch_scaled,
)
from sorilab.models.stage import Stage
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct
from sorilab.runtime.state import record, stored_as
from sorilab.runtime.terminal import log
from sorilab.sound.torch_frames import length_of

_USUAL_POOLING, _USUAL_LOSS = "sorilab.models.StatisticsPooling", "sorilab.models.CrossEntropy"
_CLIPS_FOR_A_SCALE = 500
# On a few hundred, sorted batches have cost accuracy.
_FEWEST_SORTED_CLIPS = 1500


def frontend_scale(samples: Samples, clips: Sequence[Clip]) -> Scale:
    """What brings the frames that the net computes to unit variance."""
    module = samples.remaining_analysis().torch_module()
    some = [
        clip
        for clip in clips[:: len(clips) // _CLIPS_FOR_A_SCALE + 1]
        if clip.length >= module.frontend.width
    ]
    return standard_scale([module(as_input(x.frames[:], 1).T)[0].numpy() for x in some])


class WithFrontend(nn.Module):
    """Samples [batch, time, 1] to the steps that `net` makes of their frames."""

    centre: torch.Tensor
    factor: torch.Tensor

    def __init__(
        self, samples: Samples, scale: Scale, masks: Sequence[Mask], net: nn.Module
    ) -> None:
        super().__init__()
        self.frontend, self.masks, self.net = (
            samples.remaining_analysis().torch_module(),
            masks,
            net,
        )
        self.register_buffer("centre", torch.tensor(scale.centre), persistent=False)
        self.register_buffer("factor", torch.tensor(scale.factor), persistent=False)

    def forward(self, samples: torch.Tensor, lengths: torch.Tensor) -> torch.Tensor:
        padded = bool((lengths < samples.shape[1]).any())
        frames = self.frontend(samples[..., 0], lengths if padded else None).to(self.centre.dtype)
        frames, counts = (frames - self.centre) * self.factor, self.frontend.frame_counts(lengths)
        if padded or (self.training and self.masks):
            own = [self._masked(x[:n]) for x, n in zip(frames, counts.tolist(), strict=True)]
            frames = nn.utils.rnn.pad_sequence(own, batch_first=True)
        return self.net(frames, counts)

    def _masked(self, frames: torch.Tensor) -> torch.Tensor:
        kept = torch.ones(frames.shape)
        for mask in self.masks if self.training else ():
            # Drawn from torch's generator, so that a resumed run goes on exactly.
            kept = mask(kept, np.random.default_rng(int(torch.randint(2**62, ()))))
        return frames * kept.to(frames.device)


@record
class NetworkState(NeuralState):
    head: Head
    classes: list[str]
    """Speakers, texts, or for CTC words."""
    features: int
    shape: NetShape
    scale: Scale | None = None
    """Of frames; waveforms come scaled."""
    frontend_scale: Scale | None = stored_as("twin_scale", default=None)
    """Of the frames that the net computes itself."""
    outlines: Outlines | None = None


@dataclass(eq=False, kw_only=True, repr=False)
class Network(NeuralModel):
    """`model=network`: any torch module, with a head and a loss that suit the task.

    `net` names the module's class under `_target_`, beside its settings.

    It is made as `Net(features, **settings)`, and also gets `classes` if it has that parameter.
    `pooling` and `loss` name modules in the same way.
    """

    net: dict[str, Any] = field(default_factory=lambda: {"_target_": "sorilab.models.TcResNet"})
    pooling: dict[str, Any] = field(default_factory=lambda: {"_target_": _USUAL_POOLING})
    loss: dict[str, Any] = field(default_factory=lambda: {"_target_": _USUAL_LOSS})
    head: Head | Literal["auto"] = "auto"
    crop_seconds: PositiveFloat = 2
    epochs: PositiveInt | None = None
    label_smoothing: Share = 0.1
    margin: NonNegativeFloat = 0.2
    whitening: Share = 0.5
    spreading: Share = 0.2
    asnorm_share: Share = 0.08
    batch_by_length: bool | Literal["auto"] = "auto"
    torch_frontend: bool = False
    """Whether the net computes the frames itself, by the front-end's torch form."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learnt: NetworkState = NetworkState()
        maker = find_maker("model.net", self.net, torch.nn.Module)
        if not takes(maker, "features"):
            raise UserError(f"{self.net['_target_']} must take `features`, the size of a frame.")
        self._supplied = ["features", "classes"][: 1 + takes(maker, "classes")]
        self._make_net = factory("model.net", self.net, torch.nn.Module, self._supplied)
        self._trains_itself = (
            isinstance(maker, type)
            and issubclass(maker, LightningModule)
            and maker.training_step is not LightningModule.training_step
        )
        if self._trains_itself and self.has_own_parts:
            raise UserError("A module that trains itself takes no model.pooling or model.loss.")
        for name in ("pooling", "loss"):
            self._part_maker(name)

    @property
    def has_own_parts(self) -> bool:
        """Whether the pooling or the loss is not the usual one."""
        return [self.pooling, self.loss] != [{"_target_": x} for x in (_USUAL_POOLING, _USUAL_LOSS)]

    def _part_maker(self, name: str) -> Callable[[int], nn.Module]:
        """From the size of its input. It gets those of our values that it has parameters for."""
        key, node = f"model.{name}", getattr(self, name)
        maker = find_maker(key, node, nn.Module)
        supplied = [x for x in ("features", "classes", "label_smoothing") if takes(maker, x)]
        make = factory(key, node, nn.Module, supplied)

        def made(size: int) -> nn.Module:
            known = {"classes": self._targets.size, "label_smoothing": self.label_smoothing}
            return make(**{x: (known | {"features": size})[x] for x in supplied})

        return made

    def _new_head(self, shape: NetShape) -> ClassHead | CtcHead:
        classes = self._targets.size
        if self.learnt.head == "ctc":
            if self.has_own_parts:
                raise UserError(
                    "Connected words are learnt by CTC: no model.pooling or model.loss."
                )
            return CtcHead(shape.width, classes)
        pooling = self._part_maker("pooling")(shape.width)
        if not shape.frames_per_step:
            if self.pooling["_target_"] != _USUAL_POOLING:
                raise UserError(f"{self.net['_target_']} pools over time, so drop model.pooling.")
            pooling = StatisticsPooling("mean")
        sizes = self.embedding_size, classes, self.learnt.head == "margin"
        return ClassHead(shape.width, pooling, *sizes, self._part_maker("loss"))

    def make_frontend(self, node: Mapping[str, Any], goal: Goal) -> Frontend:
        frontend = super().make_frontend(node, goal)
        if self.torch_frontend and self._trains_itself:
            raise UserError(
                "A module that trains itself cannot take model.torch_frontend. Give it "
                "frontend=raw, or make a front-end's torch_module() its first layer."
            )
        return Samples.before(frontend) if self.torch_frontend else frontend

    def bind(self, context: Context) -> None:
        super().bind(context)
        if isinstance(context.frontend, Samples):
            context.frontend.channel = context.channel

    def fewest_frames(self, words: Sequence[str]) -> int:
        frontend = self.run_context.frontend
        return frontend.remaining_analysis().width if isinstance(frontend, Samples) else 1

    def can_steer(self, what: str) -> bool:
        return super().can_steer(what) and not self._trains_itself

    def logged_metrics(self) -> tuple[str, ...] | None:
        return None if self._trains_itself else super().logged_metrics()

    def unknown_in(self, train: Sequence[Example]) -> Callable[[str], list[str]]:
        if chosen_head(self.head, self.run_context.goal, train) != "ctc":
            return super().unknown_in(train)
        known = {word for each in train for word in each.words}
        return lambda text: [word for word in text.split() if word not in known]

    def train_on_labels(
        self, name: str, clips: Sequence[Clip], held_out: Sequence[Clip], hears_far: bool
    ) -> Generator[Stage, None, dict[Clip, Target]]:
        learnt, context = self.learnt, self.run_context
        clips = [x for x in at_distances(clips, hears_far) if context.goal.label(x.example)]
        examples, learnt.classes = [clip.example for clip in clips], []
        learnt.head = chosen_head(self.head, context.goal, examples)
        learnt.classes = distinct(x for each in examples for x in self._targets.labels_of(each))
        learnt.features = usual_features(clips)
        if context.frontend.frame_based and self.scales_inputs:
            learnt.scale = standard_scale(frames_of(clips))
        if isinstance(context.frontend, Samples):
            learnt.frontend_scale = frontend_scale(context.frontend, clips)
        with self.seeded("probe"):
            typical = int(np.median([clip.length for clip in clips]))
            learnt.shape = probe(self.new_net(), learnt.features, typical, self.net["_target_"])
        with self.seeded("weights", False):
            self.network = self.build_network()

        targets = self._targets.of(clips)
        self._targets.refuse_unlearnable(targets, learnt.shape, self.net["_target_"])
        crops = self.crops(by_original((x, Item(x.rows, y)) for x, y in self.lessons(targets)))
        heard = at_distances(held_out, hears_far)
        validation = self.validation(crops, heard, self._targets.of(heard))
        parts = name, self.network, crops, validation, self.schedule(crops)
        if self._trains_itself:
            self._explain_own_outputs()
            if validation and not self.scores_by_head and validation.comparison == "head":
                validation.comparison = "nearest"
            yield OwnTraining(*parts)
        else:
            margin = self.margin * (learnt.head == "margin")
            yield (stage := NetTraining(*parts, margin=margin))
            self.costs["updates"] += stage.updates
        return self._targets.of(held_out)

    def lessons(self, targets: Mapping[Clip, Target]) -> Iterable[tuple[Clip, Any]]:
        """The clips to train on, each with its target or its posteriors."""
        return targets.items()

    def finish(self, clips: Sequence[Clip]) -> None:
        self.keep_network()
        if not self.scores_by_head:
            self.learn_backend(at_distances(clips, self.hears_far))

    def build_network(self) -> HeadedNet:
        net, shape = self.new_net(), self.learnt.shape
        # Lazy layers take their shapes from a first pass.
        with torch.no_grad():
            frames = torch.zeros(2, shape.shortest, self.learnt.features)
            net.eval()(frames, torch.full([2], shape.shortest))
        if self._trains_itself:
            return HeadedNet(net.train(), NoHead(per_step=self.learnt.head == "ctc"), shape)
        return HeadedNet(net.train(), self._new_head(shape), shape)

    def input_of(self, clip: Clip) -> torch.Tensor:
        frames = as_input(clip.frames[:], self.learnt.features, self.learnt.scale)
        missing = max(self.learnt.shape.shortest - len(frames), 0)
        return torch.nn.functional.pad(frames, (0, 0, 0, missing))

    def torch_output(self, clip: TorchClip) -> Output:
        frames = on_each_input(clip.frames, self.learnt.features)
        frames = torch_scaled(frames, self.learnt.scale) if self.learnt.scale else frames
        length = length_of(frames).clamp(min=(shortest := self.learnt.shape.shortest))
        frames = torch.nn.functional.pad(frames, (0, 0, 0, shortest))[:length]
        return self.network(frames[None], length[None])

    @property
    def scoring(self) -> ByEmbedding:
        if self.scores_by_head:
            return self._targets.scoring(self, self.learnt.classes)
        return super().scoring

    @property
    def decodes_sentences(self) -> bool:
        return self.run_context.goal.transcribes and self.learnt.head == "ctc"

    @property
    def _targets(self) -> ClassTargets:
        kind = CtcTargets if self.learnt.head == "ctc" else ClassTargets
        return kind(self.run_context.goal, self.learnt.classes)

    @property
    def scales_inputs(self) -> bool:
        return True

    @property
    def embedding_size(self) -> int | None:
        """Of the layer after the pooling; None for no such layer."""
        return self.embedding

    @property
    def has_head(self) -> bool:
        """Whether the network's scores are those of its classes."""
        return not self._trains_itself or (
            "classes" in self._supplied and self.learnt.shape.width == self._targets.size
        )

    @property
    def scores_by_head(self) -> bool:
        """Otherwise by the cosine between embeddings."""
        return not self.run_context.goal.enrols and self.has_head

    def new_net(self) -> torch.nn.Module:
        frontend, scale = self.run_context.frontend, self.learnt.frontend_scale
        net = self.net_for(len(scale.centre) if scale else self.learnt.features)
        if scale and isinstance(frontend, Samples):
            return WithFrontend(frontend, scale, self.run_context.augmenter.masks, net)
        return net

    def net_for(self, features: int) -> torch.nn.Module:
        """The module that `net` names."""
        sizes = {"features": features, "classes": self._targets.size}
        net = self._make_net(**{name: sizes[name] for name in self._supplied})
        if self._trains_itself and not is_overridden("configure_optimizers", net):
            raise UserError(f"{self.net['_target_']} has a training_step but no optimiser.")
        return net

    def crops(self, versions: Sequence[Sequence[Item]]) -> Crops:
        learnt, frontend = self.learnt, self.run_context.frontend
        # A part of a text is not that text.
        whole = self.run_context.goal.transcribes
        asked = self.batch_by_length
        sorts = len(versions) >= _FEWEST_SORTED_CLIPS if asked == "auto" else asked
        return Crops(
            versions,
            learnt.features,
            int(self.random("crops").integers(2**62)),
            longest=None
            if whole
            else max(round(self.crop_seconds * frontend.rate / frontend.hop), 1),
            shortest=learnt.shape.shortest,
            scale=learnt.scale,
            masks=() if self.torch_frontend else self.run_context.augmenter.masks,
            sorted_batch_size=self.batch_size if sorts else 0,
        )

    def _explain_own_outputs(self) -> None:
        if self.scores_by_head:
            log.info(
                "The module's %d outputs are taken as its classes' scores.", self._targets.size
            )
        elif self.learnt.head == "ctc":
            raise UserError(
                f"For connected words, {self.net['_target_']} must take `classes`, and give "
                "[batch, time, classes] with CTC's blank first."
            )
        else:
            log.info("The module's outputs are taken as embeddings, and scored by cosine.")
