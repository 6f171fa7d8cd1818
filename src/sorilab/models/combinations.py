"""Refusing parts that a model cannot use, in a run and in a fusion's member alike."""

from lightning import Callback

from sorilab.augmentation import Augmenter
from sorilab.configuration import choices_that
from sorilab.errors import UserError
from sorilab.frontends import Frontend
from sorilab.models.model import Model

_STEERED = {
    "patterns": "changes how each pattern is learnt, and this model has no per-pattern updates",
    "segmentation": "re-segments utterances into states, and this model has none (an MLP has "
    "them with task=recognition)",
}


def refuse_frontend(model: Model, name: str, frontend: Frontend, choice: str) -> None:
    if model.hears_frames not in (None, frontend.frame_based):
        kind = "frames" if model.hears_frames else "the waveform itself"
        usable = choices_that("frontend", lambda each: each.frame_based == model.hears_frames)
        raise UserError(
            f"{name} cannot use {choice}: it listens to {kind}. Front-ends that fit: {usable}."
        )


def refuse_masks(model: Model, name: str, augmenter: Augmenter) -> None:
    if any(each.required for each in augmenter.masks) and not model.takes_masks():
        raise UserError(
            f"{name} trains no network here, so it cannot use time or frequency masks. Choose "
            "among noise, room, channel, speed and gain."
        )


def refuse_callback(model: Model, name: str, callback: Callback, choice: str) -> None:
    need = getattr(callback, "steers", None)
    if need is not None and not model.can_steer(need):
        models = choices_that("model", lambda each: need in each.accepts)
        usable = choices_that("callbacks", lambda x: model.can_steer(getattr(x, "steers", "")))
        raise UserError(
            f"{name} cannot use callbacks={choice}, which {_STEERED.get(need, need)}. "
            f"Models that can: {models}. Callbacks for this model: {usable or 'none'}."
        )
