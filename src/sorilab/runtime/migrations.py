"""Every stored format's version, and the numbered migrations from older ones.

A loader calls `migrated` once, in memory. Nothing behind it knows of an older format, and no file
is rewritten by being opened. To change a format, add a function to its list in `_MIGRATIONS`.
"""

import json
import math
from collections.abc import Callable
from typing import Any, Literal

from sorilab.runtime.errors import UserError
from sorilab.runtime.state import State

Kind = Literal[
    "run", "config", "checkpoint", "enrolment", "calibration", "export", "auto", "decisions"
]


def current_format(kind: Kind) -> int:
    """The version that is written today."""
    return len(_MIGRATIONS[kind]) + 1


def migrated(kind: Kind, content: Any, source: object, version: Any = None) -> State:
    """Bring what a file holds to today's format, and return it without its `format_version`.

    `source` names the file in messages. A config states no version, so its run's is given.
    """
    if not isinstance(content, dict):
        raise UserError(f"{source} is damaged, or is not sorilab's.")
    content = dict(content)
    version = content.pop("format_version", version)
    if not isinstance(version, int) or version < 1:
        raise UserError(f"{source} is damaged, or is not sorilab's: it has no format version.")
    if version > current_format(kind):
        raise UserError(
            f"{source} has format {version}, a newer format than this release's "
            f"{current_format(kind)}; upgrade sorilab."
        )
    try:
        for migration in _MIGRATIONS[kind][version - 1 :]:
            content = migration(content)
    except (AttributeError, KeyError, TypeError, ValueError, StopIteration) as error:
        raise UserError(f"{source} is damaged or incomplete ({error!r}).") from None
    return content


_NETWORK_1 = {"epochs": 12, "label_smoothing": 0, "margin": 0, "batch_by_length": False}
_EMBEDDING_1 = {"whitening": 0, "spreading": 0, "asnorm_share": 0}
# Classes, the keys that mark a user's subclass, and what a run did that lacks each other key.
_USED_IN_FORMAT_1: list[tuple[str, str | None, State]] = [
    (
        "GaussianHmm",
        "tied_frames mixtures",
        {"tied_frames": 100, "variance_sharing": 0, "balance_words": False}
        | {"channel": "kept", "text_independent": 0},
    ),
    ("GmmUbm", "range_db relevance", {"channel": "kept", "normalization": "background"}),
    (
        "Hcnn",
        "horizon error_goal",
        {"scale_inputs": True, "scale_targets": True, "rate_decay": True},
    ),
    ("HybridMlp", "context error_goal", {"gaussian_rounds": 0}),
    ("Rwcnn RwcnnStudent", "stem error_goal", _EMBEDDING_1 | {"embedding_from": "last"}),
    ("Network NetworkStudent", "crop_seconds error_goal", _NETWORK_1 | _EMBEDDING_1),
    (
        "NetworkStudent",
        "teacher crop_seconds",
        {"unlabelled": None, "teacher_share": 0.5, "temperature": 1},
    ),
    (
        "Pretrained",
        "fine_tune_epochs encoder_input",
        {"checkpoint": None, "layers": None, "fine_tune_layers": 2, "context": 2}
        | {"batch_seconds": 24, "batch_size": 32, "epochs": 12, "label_smoothing": 0, "margin": 0}
        | _EMBEDDING_1,
    ),
    ("Projection", None, {"width": 256}),
    ("Stretch", "objective interpolation", {"smallest_factor": 1, "rate_method": "lee"}),
    ("TwoModels", None, {"rate_method": "lee"}),
]
_COMMON_IN_FORMAT_1: dict[str, State] = {
    "data": {"sessions": False, "class_clips": None, "folds": None, "fold": None},
    "text": {"normalize": False, "phrases": False, "none": []},
    "trainer": {"num_nodes": 1},
}
# For a model that kept no record of its clips' pauses. Most corpora of words have clips of 1 s.
_PAUSES_1 = {"usual": 0, "most_pause": 1.0, "longest": 1.0, "margin": 0.05, "spoken": True}


def _config_1_to_2(config: State) -> State:
    """Every key that has been added gets the value that the run really used."""
    config = _part_1_to_2(config)
    common = {name: used | config.get(name, {}) for name, used in _COMMON_IN_FORMAT_1.items()}
    return config | common | {"choices": {"augment": "none"} | config["choices"]}


def _part_1_to_2(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    node = {key: _part_1_to_2(value) for key, value in node.items()}
    if not isinstance(target := node.get("_target_"), str):
        return node
    if "stem" in node and (share := node.pop("nearest_rivals", None)) is not None:
        node["asnorm_share"] = share
    is_shipped, name = target.startswith("sorilab."), target.rpartition(".")[2]
    for classes, marks, used in _USED_IN_FORMAT_1:
        is_marked = marks and node.keys() >= set(marks.split())
        if name in classes.split() if is_shipped else is_marked:
            node |= {key: value for key, value in used.items() if key not in node}
    if target.startswith("sorilab.studies."):
        node["_target_"] = target.replace("sorilab.", "sorilab.apps.", 1)
    return node


def _run_1_to_2(record: State) -> State:
    """The settings are completed as the config is. The identity was made by another rule."""
    settings = dict(record.get("settings", {}))
    for key in [key for key in settings if key.endswith("model.nearest_rivals")]:
        if (share := settings.pop(key)) != "null":
            settings[key.replace("nearest_rivals", "asnorm_share")] = share
    groups = dict(_COMMON_IN_FORMAT_1)
    for group in {key.rpartition(".")[0] for key in settings}:
        for _, marks, used in _USED_IN_FORMAT_1:
            if marks and all(f"{group}.{mark}" in settings for mark in marks.split()):
                groups[group] = groups.get(group, {}) | used
    filled = {
        f"{group}.{key}": value if isinstance(value, str) else json.dumps(value)
        for group, used in groups.items()
        for key, value in used.items()
    }
    # Before `data.sessions`, a corpus's sessions were not read, so they are unknown.
    sessions = {"session_fingerprint": ""} if "data.sessions" in settings else {}
    kept = {key: value for key, value in record.items() if key != "identity"}
    return sessions | kept | {"settings": {"augment": "none"} | filled | settings}


def _checkpoint_1_to_2(content: State) -> State:
    speakers = len(next(iter(content["enrolments"].values())))
    changes = {
        "config": _config_1_to_2(content["config"]),
        "held_out": _with_pairs(content["held_out"], speakers),
        "surroundings": content.get("surroundings") or _PAUSES_1,
        "cut_own_corpus": bool(content.get("surroundings")),
    }
    # The digest of a notebook's or a script's class was of its bytecode.
    return content | changes | ({"code": None} if "__main__" in repr(content["config"]) else {})


_PARTS_2 = {"pooling": "sorilab.models.StatisticsPooling", "loss": "sorilab.models.CrossEntropy"}
# The keys that mark the shipped models which have gained settings.
_NETWORK_2, _PRETRAINED_2 = ("crop_seconds", "error_goal"), ("fine_tune_epochs", "encoder_input")
_LACKED_BY_PRETRAINED_2 = {"ridge": 0.03, "other_words": False}


def _config_2_to_3(config: State) -> State:
    """A subset of the training data was drawn by `data.seed` alone."""
    is_subset = any(config["data"].get(key) for key in ("class_clips", "train_speakers"))
    data = {"subset_seed": 0 if is_subset else None} | config["data"]
    return _part_2_to_3(config) | {"data": data}


def _part_2_to_3(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    node = {key: _part_2_to_3(value) for key, value in node.items()}
    if not str(node.get("_target_")).startswith("sorilab."):
        return node
    if node.keys() >= {*_PRETRAINED_2}:
        node = _LACKED_BY_PRETRAINED_2 | node
    if node.keys() >= {*_PRETRAINED_2} or node.keys() >= {*_NETWORK_2}:
        node = {key: {"_target_": target} for key, target in _PARTS_2.items()} | node
    return node


def _run_2_to_3(record: State) -> State:
    settings = record.get("settings", {})
    is_subset = any(
        settings.get(f"data.{x}", "null") != "null" for x in ("class_clips", "train_speakers")
    )
    added = {"data.subset_seed": "0" if is_subset else "null"}
    for group in {key.rpartition(".")[0] for key in settings}:
        for marks in (_NETWORK_2, _PRETRAINED_2):
            if all(f"{group}.{mark}" in settings for mark in marks):
                added |= {f"{group}.{key}._target_": x for key, x in _PARTS_2.items()}
                lacked = _LACKED_BY_PRETRAINED_2 if marks is _PRETRAINED_2 else {}
                added |= {f"{group}.{key}": json.dumps(x) for key, x in lacked.items()}
    return {key: x for key, x in record.items() if key != "identity"} | {
        "settings": added | settings
    }


def _checkpoint_2_to_3(content: State) -> State:
    return content | {"config": _config_2_to_3(content["config"])}


_WITH_INT8 = "sorilab.frontends.Whisper", "sorilab.models.Pretrained", "sorilab.models.TypedWords"


def _config_3_to_4(node: Any) -> Any:
    """Whisper computed in whole precision."""
    if not isinstance(node, dict):
        return node
    added = {"int8": False} if node.get("_target_") in _WITH_INT8 else {}
    return added | {key: _config_3_to_4(value) for key, value in node.items()}


def _run_3_to_4(record: State) -> State:
    settings = record.get("settings", {})
    groups = [key.removesuffix("._target_") for key, x in settings.items() if x in _WITH_INT8]
    groups += ["frontend"] * (settings.get("frontend") == "whisper")
    groups += ["model"] * ("model.encoder_input" in settings or "model.spellings" in settings)
    kept = {key: value for key, value in record.items() if key != "identity"}
    return kept | {"settings": {f"{group}.int8": "false" for group in groups} | settings}


def _checkpoint_3_to_4(content: State) -> State:
    return content | {"config": _config_3_to_4(content["config"])}


def _enrolment_1_to_2(entry: State) -> State:
    return entry | {"id": entry.get("id") or entry["name"]}


def _calibration_1_to_2(content: State) -> State:
    speakers = len(content.get("speakers", []))
    return content | {
        key: content[key] | {"held_out": _with_pairs(content[key]["held_out"], speakers)}
        for key in ("kept", "relearnt")
        if content.get(key)
    }


def _export_1_to_2(metadata: State) -> State:
    """It has only scores. It does not say who enrolled later, so every speaker counts as such."""
    names, enrols = metadata["classes"], metadata["task"] in ("verification", "identification")
    columns = {name: {"column": number} for number, name in enumerate(names)}
    later = [{"name": name, "id": name, "state": state} for name, state in columns.items()]
    deployment = {"enrols": enrols, "classes": columns, "later": later if enrols else []}
    cure = "it has format 1, so export its run again"
    contents = {
        "id": "",
        "deployment": deployment | {"surroundings": _PAUSES_1},
        "fewest_samples": metadata["sample_rate"] // 10,
        "decoder": {"kind": "classes", "words": names, "scores": "scores"},
        "columns": "scores",
        "cannot_enrol": cure,
        "cannot_reject": cure,
    }
    return metadata | {"contents": contents}


def _export_2_to_3(metadata: State) -> State:
    deployment = metadata["contents"]["deployment"]
    held_out = _with_pairs(deployment.get("held_out"), len(deployment["classes"]))
    contents = metadata["contents"] | {"deployment": deployment | {"held_out": held_out}}
    return metadata | {"contents": contents}


def _auto_1_to_2(record: State) -> State:
    """It did not keep its time limit, so the default is assumed."""
    return record | {"minutes": 10.0}


def _decisions_1_to_2(content: State) -> State:
    """Each was of one clip, and all were undone in Review."""
    decisions = [
        {"id": str(number), "action": decision["action"], "made_in": "review"}
        | {"changes": [{key: decision[key] for key in ("clip", "before", "after", "place")}]}
        for number, decision in enumerate(content["decisions"])
    ]
    return {"decisions": decisions}


def _with_pairs(held_out: State | None, speakers: int) -> State | None:
    """Trials did not count their pairs of speakers, so all pairs are assumed."""
    if not (held_out and speakers):
        return held_out
    return {"pairs": max(math.comb(speakers, 2), 1)} | held_out


_MIGRATIONS: dict[Kind, list[Callable[[State], State]]] = {
    "run": [_run_1_to_2, _run_2_to_3, _run_3_to_4],
    "config": [_config_1_to_2, _config_2_to_3, _config_3_to_4],
    "checkpoint": [_checkpoint_1_to_2, _checkpoint_2_to_3, _checkpoint_3_to_4],
    "enrolment": [_enrolment_1_to_2],
    "calibration": [_calibration_1_to_2],
    "export": [_export_1_to_2, _export_2_to_3],
    "auto": [_auto_1_to_2],
    "decisions": [_decisions_1_to_2],
}
