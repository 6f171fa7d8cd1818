"""What makes two jobs the same run: their settings, the files that these name, and users' code."""

from pathlib import Path
from typing import Any

from sorilab.cache import fingerprint
from sorilab.compatibility import (
    ADDED_KEYS,
    ENCODER_KEYS,
    FIRST_DEFAULTS,
    FIRST_NAMES,
    HMM_KEYS,
    NETWORK_KEYS,
    SPEAKER_KEYS,
)
from sorilab.configuration import FILE_SETTINGS
from sorilab.corpora.digests import file_digest
from sorilab.corpora.files import audio_files
from sorilab.results.settings import Settings, flat_settings
from sorilab.user_code import code_digest
from sorilab.weights.hub import weights_in

# Where results are put and how training is logged do not make a different run. Code is compared
# apart, because the first release did not record it.
_NO_PART_OF_IDENTITY = ("out", "logger", "code")


def run_settings(config: dict[str, Any]) -> Settings:
    """Every setting as text, with digests of the files and of the user's code that they name."""
    settings = flat_settings(config)
    code = code_digest({key: node for key, node in config.items() if key != "logger"})
    return settings | _file_digests(settings) | ({"code": code} if code else {})


def run_identity(config: dict[str, Any], settings: Settings) -> str:
    """It stays the same when a release adds or renames a setting, so finished runs are found."""
    telling = {k: v for k, v in settings.items() if k.split(".")[0] not in _NO_PART_OF_IDENTITY}
    added = ADDED_KEYS | (NETWORK_KEYS if "model.net._target_" in settings else {})
    telling = {key: value for key, value in telling.items() if added.get(key) != value}
    telling = {key: FIRST_DEFAULTS.get((key, value), value) for key, value in telling.items()}
    for ending, neutral in SPEAKER_KEYS.items():
        for key in [each for each in telling if each.endswith(ending)]:
            if telling[key] == neutral or settings["task"] == "recognition":
                del telling[key]
    for ending, usual in HMM_KEYS.items():
        telling = {k: v for k, v in telling.items() if not (k.endswith(ending) and v == usual)}
    for prefix in [
        key.removesuffix("model.encoder") for key in telling if key.endswith("model.encoder")
    ]:
        telling = {
            k: v
            for k, v in telling.items()
            if ENCODER_KEYS.get(k.removeprefix(prefix)) != v or not k.startswith(prefix)
        }
    for name, first in FIRST_NAMES.items():
        if name in telling and telling.get(first) == "null":
            telling[first] = telling.pop(name)
        elif first in telling:
            telling.pop(name, None)
    targets = {key: node.get("_target_") for key, node in config.items() if isinstance(node, dict)}
    targets.pop("text", None)
    return fingerprint(sorted(telling.items()), targets)


def _file_digests(settings: Settings) -> Settings:
    """Editing a file that a setting names makes another run, as changing the setting would."""
    digests = {}
    # The members of a fusion have the same keys, after a prefix.
    for key in (each for each in settings if each.endswith(FILE_SETTINGS)):
        if settings[key] != "null" and (path := Path(settings[key]).expanduser()).exists():
            files = (
                [*audio_files(path), *sorted(path.rglob("model.ckpt"))] if path.is_dir() else [path]
            )
            if key.endswith(".checkpoint") and path.is_dir():
                files = [*weights_in(path), *sorted(path.glob("*config.json"))]
            digests[f"{key}.content"] = fingerprint([file_digest(each) for each in files])[:8]
    return digests
