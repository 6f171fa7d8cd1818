"""`sorilab train --like RUN`: a stored run's config, with the command line on top."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sorilab.commands.composing import is_fusion, with_encoder, with_members
from sorilab.commands.overrides import CommandLine, key_of
from sorilab.configuration.shipped import Config, choices_of
from sorilab.results.run_folder import RunFolder, one_run
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log
from sorilab.stored.trust import MODEL_PARTS, allow_code, check_stored_config

LIKE_FLAG, _TRUST_FLAG = "--like", "--trust-code"
_GROUPS = (*MODEL_PARTS, "corpus", "data", "trainer")
_BROUGHT_BY_A_MODEL = ("frontend", "augment", "callbacks", "compensation")
# A run may come from anyone, so it does not choose where logs go.
_NEVER_TAKEN = ("out", "logger")


@dataclass(frozen=True)
class Repeat:
    run: RunFolder
    stored: Config
    keys: Sequence[str]
    """Those on the command line."""

    @classmethod
    def of(cls, line: CommandLine) -> Self:
        """Takes its own flags out of `line`, and leaves that fit for Hydra."""
        trust_code, at = _TRUST_FLAG in line.flags, line.flags.index(LIKE_FLAG)
        if not (named := line.flags[at + 1 : at + 2]):
            raise UserError("--like needs the run to repeat.")
        line.flags = [x for x in line.flags[:at] + line.flags[at + 2 :] if x != _TRUST_FLAG]
        run = one_run(Path(named[0]))
        check_stored_config(stored := run.config(), run.path / "config.yaml")
        if stored.get("run") or run.is_created or run.is_imported:
            raise UserError(f"{run.path} was not made by `train`, so it cannot be repeated so.")
        repeat = cls(run, stored, [*map(key_of, line.overrides)])
        allow_code(run, stored, [x for x in _GROUPS if x not in repeat._replaced], trust_code)
        for index, (override, key) in enumerate(zip(line.overrides, repeat.keys, strict=True)):
            # Hydra composes today's defaults, which may lack the run's keys.
            if key.split(".")[0] in {*_GROUPS} - {*repeat._replaced} and override[0] != "~":
                line.overrides[index] = f"++{override.lstrip('+')}"
        if "task" not in repeat.keys and stored["choices"]["task"] in choices_of("task"):
            line.overrides.insert(0, f"task={stored['choices']['task']}")
        if "augment" in stored and "augment" not in repeat._replaced:
            line.overrides.insert(0, "augment=standard")
        return repeat

    def completed(self, asked: Config) -> Config:
        config = copy.deepcopy(self.stored) | {key: asked[key] for key in _NEVER_TAKEN}
        for group in self._replaced:
            config.pop(group, None)
            config |= {group: asked[group]} if group in asked else {}
            config["choices"] |= {x: y for x, y in asked["choices"].items() if x == group}
        if "data" in self._replaced:
            # Folds, seeds and noise belong to the experiment, whatever its protocol.
            config["data"] |= {x: y for x, y in self._given("data").items() if x in config["data"]}
        for key in self.keys:
            if key.split(".")[0] in config and key not in _GROUPS:
                _copy(key.split("."), asked, config)
        task = config["choices"]["task"]
        if {"model.members", "model.use_pretrained"} & {*self.keys} and is_fusion(config["model"]):
            members = {} if "model.members" in self.keys else {"members": None}
            config["model"] = with_members(config["model"] | members, task)
        if "model.encoder" in self.keys:
            config["model"] = with_encoder(config["model"], task)
        root = config["corpus"].get("root")
        if root and root == self.stored["corpus"].get("root"):
            config["corpus"]["root"] = self.run.found_corpus(str(root))
        self._say_what_differs(config)
        gone = {*self._replaced, *self.keys}
        kept = (x for x in self.run.record["overrides"] if gone.isdisjoint(_with_group(key_of(x))))
        return config | {"inherited": [x for x in kept if key_of(x) != "task"]}

    @property
    def _replaced(self) -> list[str]:
        named = [group for group in _GROUPS if group in self.keys]
        return [*dict.fromkeys([*named, *_BROUGHT_BY_A_MODEL * ("model" in named)])]

    def _given(self, group: str) -> Config:
        """The settings of a group that the run's own command gave."""
        named = {key_of(override) for override in self.run.record["overrides"]}
        return {key: x for key, x in self.stored[group].items() if f"{group}.{key}" in named}

    def _say_what_differs(self, config: Config) -> None:
        from sorilab.runs.config import RunConfig
        from sorilab.runs.identity import Provenance, run_settings
        from sorilab.runs.job import versions
        from sorilab.runs.running import read_corpus

        record = self.run.record
        corpus = read_corpus(RunConfig.of(config))
        now = Provenance.of(config, run_settings(config), corpus, "")
        changes = now.changes_since(record.get("provenance", {}))
        if "provenance" not in record:
            changes.append("it did not record its corpus and code, so they may differ")
        then = record.get("versions", {})
        changes += [
            f"{x} is {y}, not {then[x]}" for x, y in versions().items() if then.get(x, y) != y
        ]
        if changes:
            log.warning("This differs from %s: %s.", self.run.path, "; ".join(changes))
        else:
            log.info("The corpus, your code and the versions are as in %s.", self.run.path)


def _with_group(key: str) -> tuple[str, str]:
    return key, key.split(".")[0]


def _copy(path: Sequence[str], source: Config, target: Config) -> None:
    first, *rest = path
    if first not in source:
        target.pop(first, None)
    elif rest and isinstance(target.get(first), dict):
        _copy(rest, source[first], target[first])
    else:
        target[first] = source[first]
