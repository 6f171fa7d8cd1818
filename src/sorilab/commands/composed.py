"""From what Hydra composed to the plain config that a run stores."""

from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from sorilab.commands.members import is_fusion, with_encoder, with_members
from sorilab.commands.model_callbacks import resegmented, warn_of_lost_callbacks
from sorilab.commands.overrides import key_of
from sorilab.configuration import Config
from sorilab.errors import UserError

_NO_COMPENSATION = {"_target_": "sorilab.compensation.Compensation"}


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
