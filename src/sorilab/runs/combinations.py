"""Refusing combinations that have no meaning, and naming the choices that would fit."""

from sorilab.augmentation import Augmenter
from sorilab.compensation.compensation import Compensation, DecodingCompensation
from sorilab.configuration import choices_that
from sorilab.errors import UserError
from sorilab.frontends import Frontend
from sorilab.models import Model
from sorilab.models.trellis.model import TrellisModel
from sorilab.runs.config import RunConfig
from sorilab.tasks import Task


def refuse_frontend(config: RunConfig, model: Model, frontend: Frontend) -> None:
    if model.hears_frames not in (None, frontend.frame_based):
        kind = "frames" if model.hears_frames else "the waveform itself"
        usable = choices_that("frontend", lambda each: each.frame_based == model.hears_frames)
        raise UserError(
            f"{config.chosen('model')} cannot use {config.chosen('frontend')}: it listens to "
            f"{kind}. Front-ends that fit: {usable}."
        )


def refuse_compensation(
    config: RunConfig, model: Model, task: Task, compensation: Compensation
) -> None:
    decodes = isinstance(model, TrellisModel) and task.goal.classes == "text"
    always = isinstance(compensation, DecodingCompensation)
    setting = config.chosen("compensation") if always else compensation.needs_decoder
    if setting and not decodes:
        models = choices_that("model", lambda each: issubclass(each, TrellisModel))
        raise UserError(
            f"{setting} needs a decoder of words: task=recognition, and one of these models: "
            f"{models}. compensation=stretch, with its own objective, serves any model."
        )


def refuse_augmentation(config: RunConfig, model: Model, task: Task, augmenter: Augmenter) -> None:
    if any(each.required for each in augmenter.masks) and not model.takes_masks():
        raise UserError(
            f"{config.chosen('model')} trains no network here, so it cannot use time or "
            "frequency masks. Choose among noise, room, channel, speed and gain."
        )
    if augmenter.enrol_copies and task.goal.classes == "text":
        raise UserError("augment.enrol_copies is for speakers; words have augment.copies.")
