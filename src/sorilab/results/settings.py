"""What tells runs apart: their settings, and what they were made from."""

import difflib
import hashlib
import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sorilab.results.run_folder import RunFolder
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct

Origin = dict[str, str | None]
"""Digests. None stands for what the run did not record."""
_PARTS = {
    "trained_on": ("trained_labels", "trained_corpus"),
    "corpus.content": ("sessions", "corpus", "attributes"),
    "code.content": ("code",),
    "files.content": ("files",),
    "split.content": ("split",),
    "training.content": tuple(
        f"trained_{x}" for x in ("labels", "corpus", "attributes", "split", "code", "files")
    ),
}
"""An evaluation's settings may name what it was `trained_on`, and the last still tells it apart."""
ORIGIN_KEYS = tuple(_PARTS)
_SUBSETS = ("data.class_clips", "data.train_speakers")
_OF_THE_SPLIT = ("split.content", "training.content")
Settings = dict[str, str]
ALIKE_KEYS = ("corpus", "data", "task", "split")
"""Runs that differ in one of these did different jobs."""
_LEADING_KEYS = (*ALIKE_KEYS, "model")
_IMPLIED_GROUPS = ("frontend", "augment", "callbacks", "compensation")
# These say where things are or how they are shown, and change no result.
_IGNORED = ("seed", "corpus.root", "logger", "experiment", "out", "run")


def training_of(run: RunFolder) -> Origin:
    """What its model was made from. `labels` is of the corpus's audio and labels alone."""
    record = run.record
    if "trained_on" in record:
        return record["trained_on"]
    # Failing that, the run that an evaluation tested may still be there.
    tested = RunFolder(Path(record["settings"]["run"])) if "run" in record["settings"] else None
    if tested and tested.finished and "run" not in tested.record["settings"]:
        return training_of(tested)
    return _own_origin(run)


def origin_settings(runs: Sequence[RunFolder]) -> list[dict[str, str]]:
    """Each run's `ORIGIN_KEYS`. What one did not record is taken from a run on its corpus."""
    origins = [_origin(run) for run in runs]
    known: dict[tuple[str | None, str], str] = {}
    for origin in origins:
        for key, value in origin.items():
            if value is not None:
                known.setdefault((origin["labels"], key), value)
    filled = [
        {key: known.get((own["labels"], key), "") if x is None else x for key, x in own.items()}
        for own in origins
    ]
    return [
        {key: f"#{fingerprint([own[x] for x in names])[:6]}" for key, names in _PARTS.items()}
        for own in filled
    ]


def _origin(run: RunFolder) -> Origin:
    record, own, trained = run.record, _own_origin(run), training_of(run)
    sessions = record.get("session_fingerprint")
    return own | {"sessions": sessions} | {f"trained_{key}": trained.get(key) for key in own}


def _own_origin(run: RunFolder) -> Origin:
    provenance = run.record.get("provenance", {})
    return {
        "labels": run.record["corpus_fingerprint"],
        "split": _split_digest(run),
        **{key: provenance.get(key) for key in ("corpus", "attributes", "code", "files")},
    }


def _split_digest(run: RunFolder) -> str | None:
    try:
        rows = sorted((run.path / "split.csv").read_bytes().splitlines())
    except OSError:
        return None
    return hashlib.sha256(b"\n".join(rows)).hexdigest()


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
    settings = [x | run.record["settings"] for run, x in zip(runs, origins, strict=True)]
    for run, own in zip(runs, settings, strict=True):
        names, content = contents[own["corpus"]], run.record["corpus_fingerprint"]
        if len(names) > 1:
            is_shared = list(names.values()).count(names[content]) > 1
            own["corpus"] = names[content] + f"#{content[:6]}" * is_shared
    return settings


def differing_keys(
    runs: Sequence[RunFolder], settings: Sequence[Settings], over: Sequence[str] = ()
) -> list[str]:
    """The groups and overrides that differ, and any other key still needed to tell runs apart.

    What a choice brings with it, such as a model's own front-end, is not repeated. Nor are the
    keys that are averaged `over`, or what differs only with them, such as the split.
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
        if key in over or any(
            key == ignored or key.startswith(f"{ignored}.") for ignored in _IGNORED
        ):
            continue
        if key in _OF_THE_SPLIT:
            groups = [(x, *_draws(own, over)) for x, own in zip(groups, settings, strict=True)]
        finer = [(group, own.get(key)) for group, own in zip(groups, settings, strict=True)]
        varies = len({own[key] for own in settings if key in own}) > 1
        # Named callbacks replace a model's own, so its name no longer says which ran.
        telling = key in asked and (varies or key == "callbacks")
        if len(set(finer)) > len(set(groups)) or telling:
            keys.append(key)
            numbers: dict[Any, int] = {}
            groups = [numbers.setdefault(each, len(numbers)) for each in finer]
    return keys


def _draws(settings: Settings, over: Sequence[str]) -> list[str | None]:
    """The seeds that may give a repeat another split. A training subset is drawn by `seed`."""
    is_subset = any(settings.get(key, "null") != "null" for key in _SUBSETS)
    return [settings.get(key) for key in (*over, *["seed"] * is_subset)]


def require_known(key: str, known: Sequence[str], what: str) -> None:
    if key not in known:
        close = difflib.get_close_matches(key, known, n=3) or list(known)[:12]
        raise UserError(f"These runs have no {what} '{key}'. Try: {', '.join(close)}.")
