"""Refusing combinations that have no meaning, and naming the choices that would fit."""

from collections.abc import Callable, Mapping
from typing import Any

from lightning import Callback

from sorilab.compensation.compensation import Compensation, DecodingCompensation
from sorilab.configuration import choice_target, choices_of
from sorilab.errors import UserError
from sorilab.frontends import Frontend
from sorilab.models import Model
from sorilab.models.trellis.model import TrellisModel
from sorilab.tasks import Task

_NEEDS = {
    "patterns": "changes how each pattern is learnt, and this model has no per-pattern updates",
    "segmentation": "re-segments utterances into states, and this model has no states",
}


def refuse_meaningless(
    config: Mapping[str, Any], model: Model, frontend: Frontend, callbacks: Mapping[str, Callback]
) -> None:
    chosen = {group: f"{group}={name}" for group, name in config["choices"].items()}
    for name, callback in callbacks.items():
        need = getattr(callback, "steers", None)
        if need is not None and need not in model.accepts:
            models = _fitting("model", lambda each, need=need: need in each.accepts)
            usable = _fitting("callbacks", lambda each: each.steers in model.accepts)
            raise UserError(
                f"{chosen['model']} cannot use callbacks={name}, which {_NEEDS.get(need, need)}. "
                f"Models that can: {models}. Callbacks for this model: {usable or 'none'}."
            )
    if frontend.frame_based != model.hears_frames:
        kind = "frames" if model.hears_frames else "the waveform itself"
        usable = _fitting("frontend", lambda each: each.frame_based == model.hears_frames)
        raise UserError(
            f"{chosen['model']} cannot use {chosen['frontend']}: it listens to {kind}. "
            f"Front-ends that fit: {usable}."
        )


def refuse_compensation(
    config: Mapping[str, Any], model: Model, task: Task, compensation: Compensation
) -> None:
    decodes = isinstance(model, TrellisModel) and task.goal.classes == "text"
    if isinstance(compensation, DecodingCompensation) and not decodes:
        models = _fitting("model", lambda each: issubclass(each, TrellisModel))
        raise UserError(
            f"compensation={config['choices']['compensation']} helps a decoder of words, so it "
            f"needs task=recognition and one of these models: {models}. "
            "Otherwise use compensation=none."
        )


def refuse_scaling(config: Mapping[str, Any], model: Model) -> None:
    trainer = config["trainer"]
    one_process = trainer.get("devices", 1) in (1, "auto") and trainer.get("num_nodes", 1) == 1
    plain = trainer.get("accelerator") in ("cpu", None) and trainer.get("precision") in (
        None,
        32,
        "32-true",
    )
    if not model.scales_out and not (one_process and plain):
        raise UserError(
            f"model={config['choices']['model']} cannot use several processes, a GPU or mixed "
            "precision: its compiled kernels already share the CPU's cores. Use trainer=default. "
            f"Models that can: {_fitting('model', lambda each: each.scales_out)}."
        )


def _fitting(group: str, fits: Callable[..., bool]) -> str:
    classes = {name: choice_target(group, name) for name in choices_of(group)}
    return ", ".join(name for name, each in classes.items() if each and fits(each))
