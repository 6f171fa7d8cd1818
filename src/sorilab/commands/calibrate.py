"""`sorilab calibrate`."""

from argparse import Namespace
from dataclasses import replace

from sorilab.commands.use import load_run
from sorilab.corpora.detection import read_any
from sorilab.errors import UserError


def calibrate(options: Namespace) -> int:
    if bool(options.corpus) == options.undo:
        raise UserError("Give either a corpus of local speakers, or --undo.")
    run = load_run(options)
    if options.undo:
        run.undo_calibration()
        print("The last calibration is undone.")
        return 0
    _, listed = read_any(options.corpus, options.pattern, options.encoding)
    corpus = replace(
        listed, utterances=[replace(x, raw_rate=options.raw_rate) for x in listed.utterances]
    )
    print(run.calibrate(corpus, false_accept=options.false_accept, dry_run=options.dry_run))
    print(
        "Nothing was changed." if options.dry_run else "Every enrolment is kept; --undo goes back."
    )
    return 0
