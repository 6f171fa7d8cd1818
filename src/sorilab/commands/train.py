"""`sorilab train`, which is also `train.py`, and `sorilab create`."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sorilab.commands.launching import Launch, RunJob, conclude
from sorilab.commands.overrides import CommandLine
from sorilab.commands.repeating import LIKE_FLAG, Repeat
from sorilab.commands.study import run_study, study_of
from sorilab.runtime.cli import command, flag
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import printable
from sorilab.stored.trust import import_from_working_folder


def train(arguments: Sequence[str]) -> int:
    return conclude(launch_training(arguments))


def launch_training(arguments: Sequence[str], run: RunJob | None = None) -> Launch:
    line, launch = CommandLine.parse(arguments).with_out(), Launch("train", run=run)
    if LIKE_FLAG in line.flags:
        launch.complete = Repeat.of(line).completed
    # Shipped configs name no other code, so without these nothing there is wanted.
    if set(line.flags) - {"-m", "--multirun"} or any("_target_" in x for x in line.overrides):
        import_from_working_folder()
    if (study := study_of(line)) is None:
        launch.start(line)
    else:
        run_study(study, line, launch)
    return launch


@command(flag("out", "DIR"), flag("--speakers", help="to verify and identify them"))
def create(options: Namespace) -> int:
    name = printable(str(create_run(Path(options.out), options.speakers)))
    print(f"Created {name}. Next: sorilab enroll {name} NAME AUDIO...")
    return 0


def create_run(out: Path, speakers: bool) -> Path:
    if not speakers:
        raise UserError("Say what the run is for: --speakers (in Python, speakers=True).")
    out = out.expanduser()

    def run(job: Any) -> Any:
        from sorilab.runs import creation

        return creation.create(replace(job, path=out))

    # The folder's name stays out of Hydra, whose grammar refuses many.
    Launch("train", run=run).start(CommandLine.parse(["model=ready_verifier", "out=."]))
    return out
