"""`sorilab create`: a run that needs no corpus."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from sorilab.commands.launching import Launch
from sorilab.commands.overrides import CommandLine
from sorilab.errors import UserError
from sorilab.results.run_folder import RunFolder
from sorilab.runs.job import Job
from sorilab.terminal import printable


def create(options: Namespace) -> int:
    name = printable(str(create_run(Path(options.out), options.speakers)))
    print(f"Created {name}. Next: sorilab enroll {name} NAME AUDIO...")
    return 0


def create_run(out: Path, speakers: bool) -> Path:
    if not speakers:
        raise UserError("Say what the run is for: --speakers (in Python, speakers=True).")
    out = out.expanduser()

    def run(job: Job) -> RunFolder:
        from sorilab.runs import creation

        return creation.create(replace(job, path=out))

    # The folder's name stays out of Hydra, whose grammar refuses many.
    Launch("train", run=run).start(CommandLine.parse(["model=ready_verifier", "out=."]))
    return out
