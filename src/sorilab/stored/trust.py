"""What a stored run's config may hold, and which modules it may import. It may come from anyone."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal

import platformdirs
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveInt,
    ValidationError,
)

from sorilab.configuration.user_code import own_targets, targets_in
from sorilab.results.run_folder import RunFolder
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError

MODEL_PARTS = ("task", "frontend", "model", "compensation", "augment", "callbacks")
"""The parts of a config that are built when a run is opened."""


# The shape of a config that a run's file supplies. Each part's own settings are held to its class
# as it is built; here are the keys that no class owns.


class _Open(BaseModel):
    model_config = ConfigDict(extra="allow")


class _Part(_Open):
    target: str = Field(alias="_target_")


class _Frontend(_Open):
    target: str = Field("", alias="_target_")
    """A model that brings its own front-ends names none."""


class _Corpus(_Part):
    root: str | int | float | None = None


class _Data(_Part):
    seed: NonNegativeInt = 0
    fold: NonNegativeInt | None = None
    folds: PositiveInt | None = None


class _Trainer(_Open):
    """Only the epochs are ever taken from a stored trainer: see `later_fitter`."""

    max_epochs: PositiveInt | None = None
    min_epochs: NonNegativeInt | None = None
    accelerator: str | _Part = "cpu"
    devices: int | str | list[int] = 1
    num_nodes: int = 1
    precision: int | str | None = None


class _Audio(BaseModel):
    channel: NonNegativeInt | Literal["mean", "delay_and_sum"]
    raw_rate: PositiveInt | None
    skip_bad: bool


class _Text(BaseModel):
    normalize: bool
    phrases: bool | None
    none: list[str | int] | None


def _names_every_group(choices: dict[str, str]) -> dict[str, str]:
    if lacking := {"model", "data", "corpus", "frontend", "task"} - choices.keys():
        raise ValueError(f"it lacks {min(lacking)}")
    return choices


class _Config(_Open):
    choices: Annotated[dict[str, str], AfterValidator(_names_every_group)]
    seed: NonNegativeInt
    split: Literal["test", "val"]
    out: str
    run: str | None = None
    audio: _Audio
    text: _Text
    corpus: _Corpus
    data: _Data
    task: _Part
    frontend: _Frontend
    model: _Part
    compensation: _Part
    trainer: _Trainer
    callbacks: dict[str, _Part] | None
    logger: dict[str, _Part] | None = None
    augment: dict[str, _Part | NonNegativeInt | None] | None = None


def check_stored_config(config: Any, source: object) -> None:
    """Refuse a value of the wrong type, by its key. `source` is the file."""
    try:
        _Config.model_validate(config)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"][:2])) or "config"
        raise UserError(f"{source} is damaged or altered: its {key}: {first['msg']}.") from None


# Which modules a stored run may have imported. A run may come from anyone.
# What the user has installed, or put on `PYTHONPATH`, is theirs. What lies in the working folder
# may have come with the run, and what lies inside a run is its author's.


def note_trained_here(run: RunFolder, config: Mapping[str, Any]) -> None:
    """The note is kept outside the run, so that no run can bring its own."""
    if own_targets(config):
        # With a read-only home folder the run still trains, and later needs `--trust-code`.
        with suppress(OSError):
            (note := _note(run, config)).parent.mkdir(parents=True, exist_ok=True)
            note.touch()


def allow_code(
    run: RunFolder, config: Mapping[str, Any], parts: Sequence[str], trust_code: bool
) -> None:
    """Refuse a stored `config` whose `parts` name code that it may not run. Nothing is imported.

    For a trusted run, the working folder becomes importable.
    """
    nodes = [config.get(part) for part in parts]
    for target in targets_in(nodes):
        package, *inner = target.replace(":", ".").split(".")
        # Importing one of these can start a program, and none holds a part of a model.
        if "__main__" in inner or package in sys.stdlib_module_names - {"__main__"}:
            raise UserError(
                f"{run.path} names {target}, which is refused, as it is no model's part."
            )
    if not (targets := own_targets(nodes)):
        return
    is_trusted = trust_code or _note(run, config).exists()
    for target in targets:
        package, *inner = target.replace(":", ".").split(".")
        for place in _places_of(package):
            if _is_in_a_run(place.joinpath(*inner), run.path):
                raise UserError(
                    f"{run.path} names {target}, which lies inside a run, and so is never "
                    "imported. If you trust that code, move it out of the run's folder."
                )
            if place.parent.resolve() in _working_folders() and not is_trusted:
                raise UserError(
                    f"{run.path} names {target}, and is not known to have been trained on this "
                    f"computer. Opening it would run {place}. If you trust that code, give "
                    "--trust-code (in Python, trust_code=True)."
                )
    if is_trusted:
        import_from_working_folder()


def import_from_working_folder() -> None:
    """Unless it is in a run: a file there could stand in for any library that is not installed."""
    if not _is_in_a_run(folder := Path.cwd()) and str(folder) not in sys.path:
        sys.path.append(str(folder))


def _note(run: RunFolder, config: Mapping[str, Any]) -> Path:
    """Named by the whole config, so that a run which comes back altered is another."""
    name = fingerprint(run.record.get("started"), config)
    return platformdirs.user_state_path("sorilab") / "trained" / name


def _places_of(package: str) -> Iterator[Path]:
    """The file, or the folders, from which it would be imported."""
    if package == "__main__" or not package.isidentifier():
        return
    if spec := find_spec(package) or PathFinder.find_spec(package, [str(Path.cwd())]):
        places = spec.submodule_search_locations or filter(None, [spec.origin])
        yield from (Path(place).absolute() for place in places)


def _working_folders() -> set[Path]:
    """Python imports from the script's own folder too, unasked."""
    script = getattr(sys.modules["__main__"], "__file__", None)
    return {Path.cwd().resolve(), *([Path(script).resolve().parent] if script else [])}


def _is_in_a_run(path: Path, *known: Path) -> bool:
    folders = {path, *path.parents, *path.resolve().parents}
    return any(
        folder.resolve() in map(Path.resolve, known)
        or all((folder / name).is_file() for name in ("run.json", "model.ckpt"))
        for folder in folders
    )
