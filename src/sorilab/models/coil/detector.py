"""The speaker-independent net that tells silence and the continuants apart."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from sorilab.data import Clip
from sorilab.frontends import Frontend
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.classifier import ClassifierTraining, net_outputs, new_net, torch_net_outputs
from sorilab.models.clustering import lbg_codebook, nearest
from sorilab.models.scaling import (
    Scale,
    is_loud,
    scaled,
    standard_scale,
    torch_is_loud,
    torch_scaled,
)
from sorilab.models.stage import Stage
from sorilab.runtime.state import State
from sorilab.runtime.terminal import log

SILENCE = -1
"""Also stands for consonants that are not continuants."""
LOWEST_LEVEL_DB = -50
_MOST_CLIPS, _MOST_FRAMES = 1000, 40_000
_HIDDEN, _EPOCHS = 23, 6


@dataclass(frozen=True)
class Detector:
    hears_level: bool
    scale: Scale
    net: State


def learn_detector(
    clips: Sequence[Clip],
    frontend: Frontend,
    count: int,
    phone_classes: Sequence[Sequence[str]],
    hears_level: bool,
    random: np.random.Generator,
) -> Generator[Stage, None, Detector]:
    """Train on phone times where the corpus has them, else on `count` clusters of loud frames."""
    # Augmented copies have no phone times.
    clips = [clip for clip in clips if not clip.example.original]
    clips = [clips[index] for index in random.permutation(len(clips))[:_MOST_CLIPS]]
    inputs = np.concatenate([_inputs(clip, frontend, hears_level) for clip in clips])
    scale = standard_scale([inputs])
    chosen = random.permutation(len(inputs))[:_MOST_FRAMES]
    labels = _phone_labels(clips, frontend, phone_classes)[chosen]
    if frontend.trim or not all(clip.example.phones for clip in clips) or labels.max() == SILENCE:
        log.info("No phone times to learn continuants from, so they are clusters of loud frames.")
        loud = np.concatenate([is_loud(clip) for clip in clips])[chosen]
        spectra = inputs[chosen, : inputs.shape[1] - hears_level]
        spectra = spectra - spectra.mean(axis=0)
        labels = np.where(loud, nearest(spectra, lbg_codebook(spectra[loud], count)), SILENCE)
    # Silence takes the first output. Continuants that never occur take none.
    present = np.union1d(labels, [SILENCE])
    net = new_net(inputs.shape[1], _HIDDEN, len(present), random)
    problem = scaled(inputs[chosen], scale), np.searchsorted(present, labels)
    yield ClassifierTraining("detector", [net], [problem], _EPOCHS, random)
    return Detector(hears_level, scale, net)


def continuant_count(detector: Detector) -> int:
    return len(detector.net["output"]) - 1


def detect(detector: Detector, clips: Sequence[Clip], frontend: Frontend) -> np.ndarray:
    """The continuant of every frame of the clips, one after another, or `SILENCE`."""
    inputs = np.concatenate([_inputs(clip, frontend, detector.hears_level) for clip in clips])
    outputs = net_outputs(detector.net, scaled(inputs, detector.scale))
    labels, start = outputs.argmax(axis=1) - 1, 0
    for clip in clips:
        span = slice(start, start := start + len(clip.frames))
        # An unfamiliar microphone can make a whole clip look like silence.
        if labels[span].max() == SILENCE:
            labels[span] = np.where(is_loud(clip), outputs[span, 1:].argmax(axis=1), SILENCE)
    return labels


def torch_detect(detector: Detector, clip: TorchClip) -> torch.Tensor:
    """[time, continuants]: 1 at each frame's continuant, if it has one."""
    inputs = clip.frames[:, clip.frontend.columns("detector")]
    if detector.hears_level:
        inputs = torch.cat([inputs, clip.level.clamp(min=LOWEST_LEVEL_DB)[:, None]], dim=1)
    outputs = torch_net_outputs(detector.net, torch_scaled(inputs, detector.scale))
    spoken = (outputs.argmax(dim=1) > 0).float()
    spoken = torch.where(spoken.sum() > 0, spoken, torch_is_loud(clip))
    best = outputs[:, 1:].argmax(dim=1, keepdim=True)
    return (best == torch.arange(continuant_count(detector))).float() * spoken[:, None]


def _inputs(clip: Clip, frontend: Frontend, hears_level: bool) -> np.ndarray:
    bands = clip.frames[:, frontend.columns("detector")]
    return (
        np.column_stack([bands, np.maximum(clip.level, LOWEST_LEVEL_DB)]) if hears_level else bands
    )


def _phone_labels(
    clips: Sequence[Clip], frontend: Frontend, phone_classes: Sequence[Sequence[str]]
) -> np.ndarray:
    class_of = {phone: index for index, phones in enumerate(phone_classes) for phone in phones}
    labelled = []
    for clip in clips:
        centres = (np.arange(len(clip.frames)) * frontend.hop + frontend.width / 2) / frontend.rate
        labels = np.full(len(centres), SILENCE)
        for phone in clip.example.phones:
            labels[slice(*np.searchsorted(centres, phone[1:]))] = class_of.get(phone.label, SILENCE)
        labelled.append(labels)
    return np.concatenate(labelled)
