"""What the studies share: runs whose back-end never heard the corpus that they are used on."""

import argparse
import functools
import logging
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from learn import learn
from material import material

import sorilab
from sorilab.apps.studies.study import with_tables
from sorilab.results.layout import Grid, as_text
from sorilab.runtime.terminal import log_to_terminal
from sorilab.runtime.voiceprints import ReadyBackend
from sorilab.trained import TrainedRun


def parse_options(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("outputs/ready_verifier"))
    parser.add_argument("--development", action="store_true", help="other trials; stores nothing")
    log_to_terminal(logging.ERROR)
    return parser.parse_args()


@contextmanager
def run_without(corpus: str, out: Path, trained: Path | None = None) -> Iterator[TrainedRun]:
    """To enrol into: a new ready verifier, or a copy of a `trained` run."""
    with (
        tempfile.TemporaryDirectory() as folder,
        patch(
            "sorilab.runtime.enrolled_speakers.shipped_backend",
            lambda: _backend_without(corpus, out),
        ),
    ):
        if trained:
            yield sorilab.load(shutil.copytree(trained, Path(folder, "run")))
        else:
            yield sorilab.create(Path(folder, "run"), speakers=True)


def show(tables: dict[str, Grid], options: argparse.Namespace) -> None:
    print("\n".join(map(as_text, tables.values())))
    if not options.development:
        page = Path(__file__).with_name("README.md")
        page.write_text(with_tables(page.read_text("utf-8"), tables), "utf-8")


@functools.cache
def _backend_without(corpus: str, out: Path) -> ReadyBackend:
    table = material(out / "material")
    return learn(table[table["corpus"] != corpus])
