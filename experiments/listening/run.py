"""What `listen`, typed and enrolled words, and grammars achieve on real speech.

    python experiments/listening/run.py [--validation] [NAME ...]

Each trial prints its table, and without `--validation` rewrites it in README.md.
"""

import argparse
import logging
import os
from pathlib import Path

import grammars
import joined
import new_words
import pipe
import typed_words

from sorilab.apps.studies.study import with_tables
from sorilab.results.layout import as_text
from sorilab.runtime.files import write_text
from sorilab.runtime.terminal import log_to_terminal

TRIALS = {
    "typed_speed": typed_words.speed,
    "typed": typed_words.accuracy,
    "typed_probabilities": typed_words.probabilities,
    "typed_enrolled": typed_words.enrolled,
    "streams": joined.streams,
    "probabilities": joined.probabilities,
    "other_words": joined.other_words,
    "counting": joined.counting,
    "new_words": new_words.other_voices,
    "own_voice": new_words.own_voice,
    "grammars": grammars.sentences,
    "pipe": pipe.ten_hours,
}
PAGE = Path(__file__).with_name("README.md")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(TRIALS))
    parser.add_argument("--out", type=Path, default=Path("outputs/listening"))
    parser.add_argument("--validation", action="store_true", help="leave the test splits unheard")
    options = parser.parse_args()
    if unknown := set(options.names) - set(TRIALS):
        parser.error(f"no trial {', '.join(unknown)}")
    log_to_terminal(logging.ERROR)
    corpora = Path(os.environ.get("SORILAB_SHARED", "../shared")).resolve() / "corpora"
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.names or TRIALS:
        grid = TRIALS[name](corpora, options.out, "val" if options.validation else "test")
        print(as_text(grid), flush=True)
        if not options.validation:
            write_text(PAGE, with_tables(PAGE.read_text(encoding="utf-8"), {name: grid}))


if __name__ == "__main__":
    main()
