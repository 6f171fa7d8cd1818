"""Where the shipped Hydra configs are, and what they offer."""

import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from sorilab.runtime.errors import UserError

Config = dict[str, Any]
_PACKAGE = Path(__file__).parents[1]
# A wheel carries the configs inside the package; a checkout keeps them at its root.
CONFIG_FOLDER = next(
    folder
    for folder in (_PACKAGE / "configs", _PACKAGE.parents[1] / "configs")
    if (folder / "train.yaml").is_file()
)
FILE_SETTINGS = (
    "data.speech",
    "frontend.config",
    "frontend.checkpoint",
    "model.checkpoint",
    "model.unlabelled",
    "model.lexicon",
    "model.teacher",
    "model.encoder",
    "data.noise",
    "data.trials",
    "augment.noise.path",
)
"""Those that name a file or folder which a run reads, other than its corpus."""


def with_files_found(node: Any, trained: Any, folder: str | None, key: str = "") -> Any:
    """The config, with each path that it shares with `trained` read from that run's `folder`."""
    if isinstance(node, dict) and isinstance(trained, dict):
        return {
            name: with_files_found(value, trained.get(name), folder, f"{key}.{name}")
            for name, value in node.items()
        }
    if folder and isinstance(node, str) and node == trained and key.endswith(FILE_SETTINGS):
        there = Path(folder, node)
        if there.exists() and there.resolve() != Path(node).resolve():
            return str(there)
    return node


def choices_of(group: str) -> list[str]:
    return sorted(path.stem for path in (CONFIG_FOLDER / group).glob("*.yaml"))


def choice_target(group: str, name: str) -> Any:
    """The class that a shipped choice names, itself or through the choice that it extends."""
    config = yaml.safe_load((CONFIG_FOLDER / group / f"{name}.yaml").read_text()) or {}
    node = config.get(group, config.get(name, config))
    if isinstance(node, dict) and "_target_" in node:
        return pkgutil.resolve_name(node["_target_"])
    parents = [each for each in config.get("defaults", []) if each in choices_of(group)]
    return choice_target(group, parents[0]) if parents else None


def choices_that(group: str, fit: Callable[..., bool]) -> str:
    """The group's shipped choices whose class passes `fit`, listed for a message."""
    classes = {name: choice_target(group, name) for name in choices_of(group)}
    return ", ".join(name for name, each in classes.items() if each and fit(each))


def refuse_hidden_configs(folder: Path) -> None:
    """Hydra would pass over a user's choice of a shipped one's name, and say nothing."""
    for shipped in sorted(CONFIG_FOLDER.glob("*/*.yaml")):
        own = folder / shipped.relative_to(CONFIG_FOLDER)
        if own.is_file() and own.read_bytes() != shipped.read_bytes():
            raise UserError(f"{own} has the name of a shipped choice, which hides it; rename it.")
