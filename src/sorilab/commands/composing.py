"""From what Hydra composed to the plain config that a run stores."""

import shlex
from collections.abc import Sequence
from typing import Any

from hydra import compose
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from sorilab.commands.overrides import CommandLine, explain, key_of
from sorilab.configuration.building import checked
from sorilab.configuration.shipped import Config, choices_of
from sorilab.downloads.hub import best_available, encoders_for
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log

_RESEGMENTATION = "sorilab.callbacks.Resegmentation"
# A model without states, and the choice that has them.
_WITH_STATES = {"sorilab.models.ContinuantMlp": "mlp_hmm"}
_GROUPS = ("model", "frontend", "callbacks", "augment")
_WORD_MEMBERS = ["tcresnet", "hmm_tuned"]
_WHISPER_WORD_MEMBERS = ["hmm_whisper", "hmm_tuned"]
_LABEL_MEMBERS = ["gmm_ubm", "linear"]
_SPEAKER_MEMBERS = [
    "gmm_ubm model.channel=kept frontend=mfcc_fine",
    "gmm_ubm model.channel=removed",
    "hmm frontend.order=19 model.normalization=t_norm model.text_independent=0",
]
_WITH_OWN_DEFAULTS = ("spotting", "classification")
_NO_COMPENSATION = {"_target_": "sorilab.compensation.Compensation"}


def resegmented(config: Config, overrides: Sequence[str], task: str) -> tuple[Config, str] | None:
    """The `model` and `frontend` of the hybrid, and the latter's name, if that is what is meant."""
    callbacks = (config.get("callbacks") or {}).values()
    asked = any(isinstance(x, dict) and x.get("_target_") == _RESEGMENTATION for x in callbacks)
    choice = _WITH_STATES.get(config["model"].get("_target_"))
    if not (choice and asked and task == "recognition"):
        return None
    own = [
        f"++{each.lstrip('+')}" if each.startswith("+model.") else each
        for each in overrides
        if key_of(each).startswith(("model.", "frontend", "experiment"))
    ]
    try:
        composed = compose("train", [f"model={choice}", *own], return_hydra_config=True)
    except HydraException as error:
        raise UserError(f"With resegmentation this is model={choice}. {explain(error)}") from None
    parts = {x: OmegaConf.to_container(composed[x], resolve=True) for x in ("model", "frontend")}
    return parts, composed.hydra.runtime.choices["frontend"]


def warn_of_lost_callbacks(model: str, callbacks: Sequence[str]) -> None:
    """A model's own callbacks are part of its method, and a sweep would otherwise confound them."""
    own = list(compose("train", [f"model={model}"]).get("callbacks") or {})
    if lost := [name for name in own if name not in callbacks]:
        log.warning(
            "model=%s runs without its own %s here. To keep it: callbacks=[%s].",
            *(model, " and ".join(lost), ",".join([*lost, *callbacks])),
        )


def _warn_of_no_task(model: str, overrides: Sequence[str]) -> None:
    loader = GlobalHydra.instance().config_loader()
    listed = loader.compute_defaults_list("train", [*overrides], RunMode.RUN)
    if "task" not in listed.overrides.override_choices:
        log.warning(
            "model=%s names no task, so it verifies speakers. For words or labels give "
            "task=recognition or task=classification, or name one as configs/model/hmm.yaml does.",
            model,
        )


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
            [], [f"model={name}", *[f"task={task}"] * (task in _WITH_OWN_DEFAULTS), *overrides]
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
    if task == "classification":
        return ["pretrained"] * bool(pretrained and best_available(True)) + _LABEL_MEMBERS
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


def plain_config(composed: DictConfig) -> Config:
    """Resolve a composed config, and note which option each group took."""
    config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    config.pop("study", None)
    config.pop("report", None)
    taken = HydraConfig.get().runtime.choices
    config["choices"] = {
        group: taken[group]
        for group in ("model", "data", "corpus", "frontend", "task", "compensation")
        if taken.get(group)
    }
    asked = {key_of(each).split(".")[0] for each in HydraConfig.get().overrides.task}
    # A data module's default compensation is for recognition only, and a stored run keeps its own.
    if "run" in config and "compensation" not in asked:
        config.pop("compensation", None)
        config["choices"].pop("compensation", None)
    elif "compensation" not in asked and taken["task"] != "recognition":
        config["compensation"] = dict(_NO_COMPENSATION)
        config["choices"]["compensation"] = "none"
    if "run" not in config:
        config["choices"].setdefault("frontend", "own")
        config["choices"]["augment"] = _augment_choice(config, taken.get("augment"))
        overrides = list(HydraConfig.get().overrides.task)
        if hybrid := resegmented(config, overrides, taken["task"]):
            config |= hybrid[0]
            config["choices"]["frontend"] = hybrid[1]
        if taken["task"] == "classification" and "frontend.trim" not in map(key_of, overrides):
            # The ends of a word would be looked for in any sound.
            config["frontend"] |= {"trim": False} if config["frontend"].get("trim") else {}
        if taken.get("model") and taken["model"] not in choices_of("model"):
            _warn_of_no_task(taken["model"], overrides)
        if "callbacks" in map(key_of, overrides) and taken.get("model"):
            warn_of_lost_callbacks(taken["model"], list(config.get("callbacks") or {}))
        config["model"] = with_encoder(config["model"], taken["task"])
        if is_fusion(config["model"]):
            config["model"] = with_members(config["model"], taken["task"])
    if "callbacks" in config:
        config["choices"]["callbacks"] = "+".join(config["callbacks"] or {}) or "none"
    return config


def _augment_choice(config: Config, taken: str | None) -> str:
    """Name the augmentations. With none, their common settings are taken out of `config`."""
    parts = [name for name, node in config.get("augment", {}).items() if isinstance(node, dict)]
    if parts:
        return "standard" if taken == "standard" else "+".join(parts)
    config.pop("augment", None)
    if any(key_of(each).startswith("augment.") for each in HydraConfig.get().overrides.task):
        raise UserError("An augment setting needs an augmentation too, as augment=standard.")
    return "none"
