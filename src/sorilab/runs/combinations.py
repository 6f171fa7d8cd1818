"""Refusing combinations that have no meaning, and naming the choices that would fit."""

from sorilab.augmentation import Augmenter
from sorilab.compensation.compensation import Compensation, DecodingCompensation
from sorilab.configuration import choices_that
from sorilab.errors import UserError
from sorilab.models import Model
from sorilab.models.trellis.model import TrellisModel
from sorilab.runs.config import RunConfig
from sorilab.tasks import Task


def refuse_compensation(
    config: RunConfig, model: Model, task: Task, compensation: Compensation
) -> None:
    if task.goal.spots and type(compensation) is not Compensation:
        raise UserError("A spotter takes no compensation; its training streams vary in speed.")
    decodes = isinstance(model, TrellisModel) and task.goal.transcribes
    always = isinstance(compensation, DecodingCompensation)
    setting = config.chosen("compensation") if always else compensation.needs_decoder
    if setting and not decodes:
        models = choices_that("model", lambda each: issubclass(each, TrellisModel))
        raise UserError(
            f"{setting} needs a decoder of words: task=recognition, and one of these models: "
            f"{models}. compensation=stretch, with its own objective, serves any model."
        )


def refuse_enrol_copies(task: Task, augmenter: Augmenter) -> None:
    if augmenter.enrol_copies and not task.goal.enrols:
        raise UserError("augment.enrol_copies is for speakers; words have augment.copies.")
