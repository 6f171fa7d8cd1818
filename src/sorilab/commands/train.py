"""`sorilab train`, which is also `train.py`: one run, one sweep, or a study's list of sweeps."""

from collections.abc import Sequence

from sorilab.commands.conclusion import conclude
from sorilab.commands.launching import Launch
from sorilab.commands.overrides import CommandLine
from sorilab.commands.study import run_study, study_of
from sorilab.trust import import_from_working_folder


def train(arguments: Sequence[str]) -> int:
    return conclude(launch_training(arguments))


def launch_training(arguments: Sequence[str]) -> Launch:
    line, launch = CommandLine.parse(arguments).with_out(), Launch("train")
    # Shipped configs name no other code, so without these nothing there is wanted.
    if set(line.flags) - {"-m", "--multirun"} or any("_target_" in x for x in line.overrides):
        import_from_working_folder()
    if (study := study_of(line)) is None:
        launch.start(line)
    else:
        run_study(study, line, launch)
    return launch
