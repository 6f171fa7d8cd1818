"""Preparing a command line for Hydra, and explaining Hydra's complaints."""

import difflib
import os
import re
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException

from sorilab.configuration.shipped import FILE_SETTINGS
from sorilab.runtime.errors import UserError

_PATH_KEYS = ("out", "run", "report", "corpus.root", "corpus.pattern", *FILE_SETTINGS)
_HOME = re.compile(r"((?:^|,)['\"]?)(~[^/,'\"]*)")
_QUOTED_PARTS = re.compile(r"""(?:(?:'[^']*'|"[^"]*"|[\w./\-]+)(?:,|$))+""", re.ASCII)
_FLAGS_WITH_VALUES = (
    "--config-dir",
    "-cd",
    "--config-name",
    "-cn",
    "--config-path",
    "-cp",
    "--cfg",
    "-c",
    "--package",
    "-p",
    "--like",
)


@dataclass
class CommandLine:
    flags: list[str]
    overrides: list[str]

    @classmethod
    def parse(cls, arguments: Sequence[str]) -> "CommandLine":
        """Separate flags from overrides, which Hydra cannot take mixed."""
        line, wants_value = cls([], []), False
        for argument in (y for x in arguments for y in x.split("=", x.startswith("--like="))):
            is_flag = (
                wants_value or argument.startswith("-") or line.flags[-1:] in (["--info"], ["-i"])
            )
            (line.flags if is_flag else line.overrides).append(_with_home(argument))
            wants_value = argument in _FLAGS_WITH_VALUES
        return line

    @property
    def is_sweep(self) -> bool:
        return (
            bool({"-m", "--multirun"} & set(self.flags)) or self.value("hydra.mode") == "MULTIRUN"
        )

    @property
    def config_dir(self) -> str | None:
        words = [part for flag in self.flags for part in flag.split("=", flag.startswith("--"))]
        return next(
            (b for a, b in pairwise(words) if a in ("--config-dir", "-cd")),
            None,
        )

    def value(self, key: str) -> str | None:
        """The last value given for `key`, without any quotation marks."""
        values = [each.partition("=")[2] for each in self.overrides if key_of(each) == key]
        return _unquoted(values[-1]) if values else None

    def with_out(self) -> "CommandLine":
        """Name a fresh folder, unless `out` already names one."""
        if self.value("out") in (None, "", "null"):
            fresh = f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S}_{uuid.uuid4().hex[:4]}"
            self.overrides = [*(x for x in self.overrides if key_of(x) != "out"), f"out={fresh}"]
        elif Path(self.value("out") or "").is_file():
            raise UserError(f"out={self.value('out')} is a file; name a folder.")
        return self

    def swept_keys(self) -> set[str]:
        quoted = [_quoted(override, self.is_sweep) for override in self.overrides]
        parsed = OverridesParser.create().parse_overrides(quoted)
        return {each.key_or_group for each in parsed if each.is_sweep_override()}

    def for_hydra(self) -> list[str]:
        return [*self.flags, *(_quoted(override, self.is_sweep) for override in self.overrides)]


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def explain(error: Exception) -> str:
    """One clear message for a config that Hydra could not compose."""
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        options = list(error.options or [])
        close = difflib.get_close_matches(name, options, n=1)
        hint = f" Did you mean {group}={close[0]}?" if close else ""
        choices = f" Choices: {', '.join(options)}." if options else ""
        return f"There is no {group} '{name}'.{hint}{choices}"
    text = str(error) or str(error.__cause__)
    if unknown := re.match(r"Could not override '([^']+)'", text):
        return f"There is no setting '{unknown[1]}'. Add --cfg job to the command to see them all."
    if isinstance(error, OverrideParseException):
        return f"Cannot read '{error.override}'. Write key=value, and quote a value with spaces."
    if ambiguous := re.match(r"Ambiguous value for argument '(.+)'", text):
        return f"'{ambiguous[1]}' gives several values: add -m to sweep, or write a list as [a,b]."
    return text.strip()


def _quoted(override: str, sweeping: bool) -> str:
    """Keep a path a string, whatever it holds: Hangul, brackets, `=`, or only digits."""
    key, _, value = override.partition("=")
    if key_of(override) not in _PATH_KEYS or value in ("", "null") or value != _unquoted(value):
        return override
    parts = [value]
    if sweeping and key != "out" and "," in value and not os.path.exists(value):  # noqa: PTH110
        if _parses(override) and (_QUOTED_PARTS.fullmatch(value) or re.match(r"\w+\(", value)):
            return override
        parts = value.split(",")
    quoted = (
        x if x == "null" else QuotedString(_unquoted(x), Quote.single).with_quotes() for x in parts
    )
    return f"{key}={','.join(quoted)}"


def _with_home(override: str) -> str:
    """A shell leaves the `~` after `corpus.root=` alone."""
    key, _, value = override.partition("=")
    if key_of(override) not in _PATH_KEYS:
        return override
    expanded = _HOME.sub(lambda found: found[1] + os.path.expanduser(found[2]), value)  # noqa: PTH111
    return f"{key}={expanded}" if expanded != value else override


def _unquoted(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" else value


def _parses(override: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        return False
    return True
