"""`model=ready_verifier`: CAM++ under the shipped back-end, which learns nothing of a corpus."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from sorilab.data import Clip, Example, Goal
from sorilab.frontends import Frontend
from sorilab.frontends.encoders.voiceprints import Voiceprints
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.model import Classes, Model, refuse_frontend_settings
from sorilab.models.stage import Stage
from sorilab.runtime.audio.channels import Channel
from sorilab.runtime.errors import UserError
from sorilab.runtime.state import as_state, from_state
from sorilab.runtime.voiceprints import Voiceprint, samples_to_embed, shipped_backend
from sorilab.sound.torch_frames import constant


@dataclass(eq=False, kw_only=True, repr=False)
class ReadyVerifier(Model):
    """`model=ready_verifier`: the verifier that needs no training.

    A class is the voiceprint of its clips, joined. A score is a log likelihood ratio.
    """

    def make_frontend(self, node: Mapping[str, Any], goal: Goal) -> Frontend:
        refuse_frontend_settings(node, "the ready verifier brings its own")
        if not goal.enrols:
            raise UserError("The ready verifier is for task=verification or task=identification.")
        return Voiceprints()

    def logged_metrics(self) -> tuple[str, ...]:
        return ()

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        for name, clips in classes.items():
            recordings = [clip.example for clip in clips if not clip.example.original]
            self.enrolled[name] = as_state(voiceprint_of(recordings, self.run_context.channel))
        yield from ()

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        return shipped_backend().ratios(np.array([x.frames[0] for x in clips]), self._frames())

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        return shipped_backend().ratios(clip.frames, constant(self._frames()), constant)[0]

    def embed(self, clips: Sequence[Clip]) -> np.ndarray:
        return np.array([Voiceprint.of(clip.frames[0]).embedding for clip in clips])

    def _frames(self) -> np.ndarray:
        return np.array([from_state(Voiceprint, each).frame for each in self.enrolled.values()])


def voiceprint_of(recordings: Sequence[Example], channel: Channel) -> Voiceprint:
    (frames,) = _encoder().encode([samples_to_embed(recordings, channel)])
    return Voiceprint.of(frames[0])


@functools.cache
def _encoder() -> Voiceprints:
    return Voiceprints()
