"""A costly spotter behind a small net, which passes on only the windows that may hold a phrase."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, cast

import numpy as np
import torch

from sorilab.augmentation import Augmenter, FrequencyMask, TimeMask
from sorilab.data import Clip, Goal
from sorilab.data.clips import grouped
from sorilab.data.windows import Window
from sorilab.frontends import Fbank, Frontend
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.fusion.member import Member
from sorilab.models.model import Classes, Context, Learnt, Model
from sorilab.models.network.model import Network
from sorilab.models.stage import Stage
from sorilab.models.submodel import Submodel
from sorilab.runtime.rejection import OTHER, REJECTED
from sorilab.runtime.spotter import leading_phrases
from sorilab.runtime.state import State, record
from sorilab.sound.torch_frames import constant

# Stored runs hold this net's weights, so neither its shape nor its front-end can change.
_NET = {
    "_target_": "sorilab.models.TcResNet",
    "maps": [8],
    "widths": [32, 32, 48, 48],
    "strides": [2, 2, 2],
}
_BANDS, _EPOCHS = 32, 8
_FEWEST_UPDATES, _BATCH_SIZE = 300, 32
# The model learns from one in so many of the windows of other speech that were not mined.
_THINNING = 3


@record
class ScreenedState(Learnt):
    screen: State
    least_lead: float
    """What a window needs from the screen."""
    frontend: State
    shared: State


@dataclass(eq=False, kw_only=True, repr=False)
class Screened(Model):
    """The screen passes this `share` of held-out speech. It also does the mining for `model`."""

    model: dict[str, Any] = field(default_factory=dict)
    share: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learnt: ScreenedState = ScreenedState()
        self._net = Network(
            net=_NET,
            epochs=_EPOCHS,
            batch_size=_BATCH_SIZE,
            batch_by_length=False,
            label_smoothing=0,
        )
        self._screen = Submodel(self._net, "screen", "screen", [])

    def make_frontend(self, node: Mapping[str, Any], goal: Goal) -> Frontend:
        config = {"model": self.model, "frontend": node, "callbacks": {}}
        self._main = Member("model", config, goal)
        self._main.stage_name = "{}"
        return Fbank(bands=_BANDS, normalize="mean")

    def bind(self, context: Context) -> None:
        super().bind(context)
        self._net.bind(replace(context, augmenter=Augmenter(masks=(TimeMask(), FrequencyMask()))))
        self._main.bind(context)

    def can_steer(self, what: str) -> bool:
        return self._main.model.can_steer(what)

    def takes_masks(self) -> bool:
        return self._main.model.takes_masks()

    def frontends(self) -> list[Frontend]:
        return self._main.model.frontends()

    def heard_before(self) -> list[str]:
        return self._main.model.heard_before()

    def learn_screen(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        """`held_out` is other speech that it is not trained on."""
        self._net.epochs = max(_EPOCHS, round(_FEWEST_UPDATES * _BATCH_SIZE / len(clips)))
        self.learnt.screen = yield from self._screen.learn(clips, [])
        self.learnt.least_lead = float(np.quantile(self.screen_leads(held_out), 1 - self.share))

    def screen_leads(self, clips: Sequence[Clip]) -> np.ndarray:
        net = self._screening_net()
        return leading_phrases([*net.enrolled], net.score(clips))[1]

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        main, model, self._taught = self._main, self._main.model, clips
        taught = main.for_training(clips)
        tried = main.own(list(compress(held_out, self._passes(held_out))))
        yield from main.handed_on(model.learn(taught, tried), model)
        classes = grouped(taught, self.run_context.goal.label)
        yield from main.handed_on(model.tune(taught, classes, tried), model)
        self.learnt.frontend, self.learnt.shared = main.frontend.state(), model.shared_state()

    def restore(self, shared: State) -> None:
        super().restore(shared)
        self._net.restore(self.learnt.screen)
        self._main.frontend.restore(self.learnt.frontend)
        self._main.model.restore(self.learnt.shared)

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        """From the windows that it learnt from, as the rest would have to be encoded for this."""
        yield from self._main.enrol(
            grouped(self._taught, self.run_context.goal.label), self.enrolled
        )

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        scores = np.tile(self._unheard(), (len(clips), 1))
        if (passes := self._passes(clips)).any():
            scores[passes] = self._main.score(self.enrolled, list(compress(clips, passes)))
        return scores

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        scores, unheard = self._main.torch_score(self.enrolled, clip), self._unheard()
        return torch.where(self.torch_gate(clip) > 0, scores, constant(unheard))

    def torch_gate(self, clip: TorchClip) -> torch.Tensor:
        net = self._screening_net().requires_grad_(False)
        scores, is_other = net.torch_score(clip), constant([x == OTHER for x in net.enrolled])
        best, ranked = scores.masked_fill(is_other, REJECTED).max(), scores.topk(2).values
        # Its rival is the second of all if it is the first, and otherwise the first.
        rival = torch.where(best < ranked[0], ranked[0], ranked[1])
        return (best - rival - self.learnt.least_lead)[None]

    def embed(self, clips: Sequence[Clip]) -> np.ndarray | None:
        return self._main.model.embed(self._main.own(clips))

    def torch_embed(self, clip: TorchClip) -> torch.Tensor | None:
        return self._main.model.torch_embed(clip.through(self._main.frontend))

    def _unheard(self) -> np.ndarray:
        return np.array([0 if each == OTHER else REJECTED for each in self.enrolled])

    def _screening_net(self) -> Network:
        return self._net.with_classes({name: {} for name in self._net.learnt.classes})

    def _passes(self, clips: Sequence[Clip]) -> np.ndarray:
        return self.screen_leads(clips) > self.learnt.least_lead if clips else np.zeros(0, bool)


def with_less_speech(clips: Sequence[Clip]) -> list[Clip]:
    """Most of running speech would never pass the screen."""
    speech = [clip for clip in clips if cast(Window, clip.example).is_running_speech]
    dropped = {*map(id, speech)} - {*map(id, speech[::_THINNING])}
    return [clip for clip in clips if id(clip) not in dropped]
