"""`sorilab evaluate`, which is also `evaluate.py`."""

import functools
from collections.abc import Sequence
from pathlib import Path

from sorilab.commands.launching import Launch, conclude
from sorilab.commands.overrides import CommandLine, key_of
from sorilab.configuration.shipped import Config
from sorilab.configuration.user_code import own_targets
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError
from sorilab.stored.trust import MODEL_PARTS, allow_code, import_from_working_folder

_EVALUATION_GROUPS = ("corpus", "data", "task", "compensation")
_EVALUATION_KEYS = (*_EVALUATION_GROUPS, "model", "audio", "split", "run", "out", "hydra")
_TRUST_FLAG = "--trust-code"
_AUDIO_KEYS = {"channel", "raw_rate", "skip_bad"}


def evaluate(arguments: Sequence[str]) -> int:
    return conclude(launch_evaluation(arguments))


def launch_evaluation(arguments: Sequence[str]) -> Launch:
    line = CommandLine.parse(arguments).with_out()
    trust_code = _TRUST_FLAG in line.flags or (line.value("trust_code") or "").lower() == "true"
    line.flags = [flag for flag in line.flags if flag != _TRUST_FLAG]
    line.overrides = [override for override in line.overrides if key_of(override) != "trust_code"]
    complete = functools.partial(on_stored_run, trust_code=trust_code)
    launch = Launch("evaluate", complete, trust_code=trust_code)
    launch.start(for_evaluation(line))
    return launch


def for_evaluation(line: CommandLine) -> CommandLine:
    for index, override in enumerate(line.overrides):
        key = key_of(override)
        group = key.replace("/", ".").split(".")[0]
        if "=" in override and (group not in _EVALUATION_KEYS or key == "model"):
            raise UserError(
                f"evaluate cannot change '{key}': the run fixes it. It takes run, out, split, "
                "and corpus, data, task, compensation and audio settings."
            )
        # The stored config, which holds these keys, is read only once Hydra has composed.
        if "." in key and not key.startswith("hydra") and not override.startswith(("+", "~")):
            line.overrides[index] = f"++{override}"
    if not line.flags and not line.value("run"):
        raise UserError("Name the run to evaluate, as run=outputs/try.")
    return line


def on_stored_run(asked: Config, trust_code: bool = False) -> Config:
    """Lay what the command line asked for over the config of the run."""
    from sorilab.results.run_folder import one_run
    from sorilab.stored.trust import check_stored_config

    folder = one_run(Path(asked["run"]))
    asked["run"] = str(folder.path)
    stored = folder.config()
    check_stored_config(stored, folder.path / "config.yaml")
    replaced = tuple(asked["choices"])
    kept = [part for part in (*MODEL_PARTS, "corpus", "data") if part not in replaced]
    allow_code(folder, stored, kept, trust_code)
    if own_targets(asked):
        import_from_working_folder()
    for key, value in asked.items():
        if isinstance(value, dict) and key not in replaced:
            stored[key] = stored[key] | value
        elif value is not None:
            stored[key] = value
    named = {
        *map(key_of, folder.record["overrides"]),
        *(f"data.{x}" for x in asked.get("data", ())),
    }
    if "corpus" in asked and "data.sessions" not in named:
        # Another corpus's sessions are kept apart, unless the user has said otherwise.
        stored["data"]["sessions"] = True
    if asked.keys() & {"corpus", "data"}:
        # Or models trained on different data would look like repeats of each other.
        lesson = {key: x for key, x in folder.record["settings"].items() if key.startswith("data.")}
        source = fingerprint(folder.record["corpus_fingerprint"], lesson)[:4]
        trained_on = "{corpus} {data} ".format(**folder.record["settings"]) + source
        stored["choices"].setdefault("trained_on", trained_on)
    root = stored["corpus"].get("root")
    if root and "corpus" not in asked:
        stored["corpus"]["root"] = folder.found_corpus(root)
    if unknown := asked.get("audio", {}).keys() - _AUDIO_KEYS:
        raise UserError(f"There is no setting 'audio.{min(unknown)}'.")
    overrides = folder.record["overrides"]
    stored["inherited"] = [
        x for x in overrides if key_of(x).split(".")[0] not in (*replaced, "run")
    ]
    return stored
