"""Finding the few settings that tell a set of runs apart."""

import difflib
import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sorilab.compatibility import ADDED_KEYS
from sorilab.errors import UserError
from sorilab.ordering import distinct
from sorilab.results.origins import ORIGIN_KEYS, origin_settings
from sorilab.results.run_folder import RunFolder

Settings = dict[str, str]
ALIKE_KEYS = ("corpus", "data", "task", "split")
"""Runs that differ in one of these did different jobs."""
_LEADING_KEYS = (*ALIKE_KEYS, "model")
_IMPLIED_GROUPS = ("frontend", "augment", "callbacks", "compensation")
# These say where things are or how they are shown, and change no result.
_IGNORED = ("seed", "corpus.root", "logger", "experiment", "out", "run")


def flat_settings(config: dict[str, Any]) -> Settings:
    """A config as text by dotted key, with each group's key giving its choice.

    >>> flat_settings({"choices": {"model": "mlp"}, "model": {"_target_": "x", "cohort": None}})
    {'model': 'mlp', 'model.cohort': 'null'}
    """
    flat = dict(config["choices"])

    def add(key: str, value: Any) -> None:
        if isinstance(value, dict):
            for name, inner in value.items():
                add(f"{key}.{name}" if key else name, inner)
        elif key.endswith("_target_"):
            # A group's choice names its class, but not that of a part within the model.
            if key.startswith("model.") and key.count(".") > 1:
                flat[key] = setting_text(value)
        elif not key.startswith("choices."):
            flat.setdefault(key, setting_text(value))

    add("", config)
    return flat


def setting_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def settings_of(runs: Sequence[RunFolder]) -> list[Settings]:
    """Each run's settings. Corpora of one reader and different content go by their own names."""
    contents: dict[str, dict[str, str]] = defaultdict(dict)
    for run in runs:
        content = run.record["corpus_fingerprint"]
        contents[run.record["settings"]["corpus"]].setdefault(content, run.corpus_name)
    origins = origin_settings(runs)
    settings = [
        ADDED_KEYS | x | run.record["settings"] for run, x in zip(runs, origins, strict=True)
    ]
    for run, own in zip(runs, settings, strict=True):
        names, content = contents[own["corpus"]], run.record["corpus_fingerprint"]
        if len(names) > 1:
            is_shared = list(names.values()).count(names[content]) > 1
            own["corpus"] = names[content] + f"#{content[:6]}" * is_shared
    return settings


def differing_keys(runs: Sequence[RunFolder], settings: Sequence[Settings]) -> list[str]:
    """The groups and overrides that differ, and any other key still needed to tell runs apart.

    What a choice brings with it, such as a model's own front-end, is not repeated.
    """
    known = {key for own in settings for key in own}
    overridden = {
        override.partition("=")[0].lstrip("+~")
        for run in runs
        for override in run.record["overrides"]
    }
    keys: list[str] = []
    groups: list[Any] = [0] * len(runs)
    asked = [*_LEADING_KEYS, *distinct(overridden & known)]
    for key in dict.fromkeys(
        [*asked, *_IMPLIED_GROUPS, *distinct(known - {*ORIGIN_KEYS}), *ORIGIN_KEYS]
    ):
        if any(key == ignored or key.startswith(f"{ignored}.") for ignored in _IGNORED):
            continue
        finer = [(group, own.get(key)) for group, own in zip(groups, settings, strict=True)]
        varies = len({own[key] for own in settings if key in own}) > 1
        # Named callbacks replace a model's own, so its name no longer says which ran.
        telling = key in asked and (varies or key == "callbacks")
        if len(set(finer)) > len(set(groups)) or telling:
            keys.append(key)
            numbers: dict[Any, int] = {}
            groups = [numbers.setdefault(each, len(numbers)) for each in finer]
    return keys


def require_known(key: str, known: Sequence[str], what: str) -> None:
    if key not in known:
        close = difflib.get_close_matches(key, known, n=3) or list(known)[:12]
        raise UserError(f"These runs have no {what} '{key}'. Try: {', '.join(close)}.")
