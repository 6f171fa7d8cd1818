"""Composing each member of a fusion as its own command would be."""

import shlex
from typing import Any

from hydra import compose
from hydra.errors import HydraException
from omegaconf import OmegaConf

from sorilab.building import checked
from sorilab.commands.model_callbacks import resegmented
from sorilab.commands.overrides import CommandLine, explain, key_of
from sorilab.errors import UserError
from sorilab.weights.defaults import best_available, encoders_for

_GROUPS = ("model", "frontend", "callbacks", "augment")
_WORD_MEMBERS = ["tcresnet", "hmm_tuned"]
_WHISPER_WORD_MEMBERS = ["hmm_whisper", "hmm_tuned"]
_SPEAKER_MEMBERS = [
    "gmm_ubm model.channel=kept frontend=mfcc_fine",
    "gmm_ubm model.channel=removed",
    "hmm frontend.order=19 model.normalization=t_norm model.text_independent=0",
]


def with_members(model: dict[str, Any], task: str) -> dict[str, Any]:
    """A fusion's settings, with `members` chosen if they were left open, and `configs` filled."""
    members = checked("model.members", model.get("members"), list[str] | None)
    pretrained = checked("model.use_pretrained", model.get("use_pretrained", True), bool)
    if members is not None and not pretrained:
        raise UserError("model.use_pretrained is for the default members; leave out model.members.")
    members = _default_members(task, pretrained) if members is None else members
    configs: dict[str, Any] = {}
    for member in members:
        name, *overrides = shlex.split(member) or [""]
        if foreign := [x for x in overrides if key_of(x).split(".")[0] not in _GROUPS]:
            raise UserError(f"A member can set only {', '.join(_GROUPS)}, not '{foreign[0]}'.")
        line = CommandLine(
            [], [f"model={name}", *["task=spotting"] * (task == "spotting"), *overrides]
        )
        try:
            composed = compose("train", line.for_hydra())
        except HydraException as error:
            raise UserError(f"The member '{member}': {explain(error)}") from None
        own: Any = {key: OmegaConf.to_container(composed[key], resolve=True) for key in _GROUPS}
        if hybrid := resegmented(own, overrides, task):
            own |= hybrid[0]
        if is_fusion(own["model"]):
            raise UserError("A fusion cannot be a member of a fusion; list its members instead.")
        own["model"] = with_encoder(own["model"], task)
        alike = sum(key.partition("-")[0] == name for key in configs)
        configs[f"{name}-{alike + 1}" if alike else name] = own
    return model | {"members": members, "configs": configs}


def is_fusion(model: dict[str, Any]) -> bool:
    return "members" in model and "configs" in model


def _default_members(task: str, pretrained: bool = True) -> list[str]:
    if task == "spotting":
        return ["pretrained" if pretrained and best_available(True) else "hmm", "tcresnet"]
    words = task == "recognition"
    members = _WORD_MEMBERS if words else _SPEAKER_MEMBERS
    if not pretrained or not (best := best_available(words)):
        return list(members)
    return ["pretrained", *(_WHISPER_WORD_MEMBERS if words and best == "whisper" else members)]


def with_encoder(model: dict[str, Any], task: str) -> dict[str, Any]:
    """`model=pretrained`, with the best encoder that can be had in the place of `auto`.

    A stored `auto` must keep its meaning, so any other choice is written out.
    """
    if model.get("_target_") != "sorilab.models.Pretrained" or model.get("encoder") != "auto":
        return model
    words = task not in ("verification", "identification")
    if model.get("checkpoint") or model.get("layers"):
        return model | {"encoder": "whisper"}
    chosen = best_available(words) or encoders_for(words)[0]
    return model if chosen == "campplus" else model | {"encoder": chosen}
