"""Which modules a stored run may have imported. A run may come from anyone.

What the user has installed, or put on `PYTHONPATH`, is theirs. What lies in the working folder may
have come with the run, and what lies inside a run is its author's.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import platformdirs

from sorilab.cache import fingerprint
from sorilab.errors import UserError
from sorilab.results.run_folder import RunFolder
from sorilab.user_code import own_targets, targets_in

MODEL_PARTS = ("task", "frontend", "model", "compensation", "augment", "callbacks")
"""The parts of a config that are built when a run is opened."""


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
