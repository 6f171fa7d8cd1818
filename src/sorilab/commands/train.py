"""`sorilab train`, which is also `train.py`, and `sorilab create`."""

import re
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sorilab.commands.launching import Launch, RunJob, conclude
from sorilab.commands.overrides import CommandLine
from sorilab.commands.repeating import LIKE_FLAG, Repeat
from sorilab.commands.study import run_study, study_of
from sorilab.runtime.cli import command, flag
from sorilab.runtime.decoding.grammar import spaced_words
from sorilab.runtime.errors import UserError, refuse_if_any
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


@command(
    flag("out", "DIR"),
    flag("--speakers", help="to verify and identify them"),
    flag("--words", "WORDS", "to listen for, with commas between them"),
    flag("--language", "CODE", "of those words, as en or ko"),
    flag("--int8", help="compute those words' scores in eight bits, which is quicker"),
)
def create(options: Namespace) -> int:
    out = create_run(
        Path(options.out), options.speakers, options.words, options.language, options.int8
    )
    name = printable(str(out))
    then = f"enroll {name} NAME AUDIO..." if options.speakers else f"listen {name} --microphone"
    print(f"Created {name}. Next: sorilab {then}")
    return 0


def create_run(
    out: Path,
    speakers: bool,
    words: str | Sequence[str] | None = None,
    language: str | None = None,
    int8: bool = False,
) -> Path:
    if speakers == (words is not None):
        raise UserError(
            "Say what the run is for: either --speakers or --words (in Python, speakers=True or "
            "words=[...])."
        )
    if speakers and language:
        raise UserError("A language is for --words; the verifier takes any.")
    if speakers and int8:
        raise UserError("--int8 is for --words.")
    out, typed = out.expanduser(), [] if words is None else _typed(words)
    if typed and not language and not "".join(typed).isascii():
        raise UserError("Say which language the words are in, as --language ko.")
    if not re.fullmatch("[a-z]{2,3}", language := (language or "en").lower()):
        raise UserError(f"'{language}' is not the code of a language, such as en, de or zh.")

    def run(job: Any) -> Any:
        from sorilab.runs import creation

        return creation.create(replace(job, path=out), typed)

    model = (
        ["model=typed_words", f"model.language='{language}'"] if typed else ["model=ready_verifier"]
    )
    model += ["model.int8=true"] * int8
    # The folder's name and the words stay out of Hydra, whose grammar refuses many.
    Launch("train", run=run).start(CommandLine.parse([*model, "out=."]))
    return out


def _typed(words: str | Sequence[str]) -> list[str]:
    given = re.split("[,，、،]", words) if isinstance(words, str) else words
    if not all(isinstance(word, str) for word in given):
        raise UserError("Each word must be text.")
    if not (typed := [*filter(None, (spaced_words(word, False) for word in given))]):
        raise UserError('Give some words, as --words "lights on,lights off".')
    counts = Counter(word.casefold() for word in typed)
    refuse_if_any([word for word in counts if counts[word] > 1], "These words are given twice")
    return typed
