"""Reading the corpus that `check`, `audit` or `auto` is given."""

from argparse import Namespace

from sorilab.corpora import Corpus
from sorilab.corpora.classes import TextSettings
from sorilab.corpora.corpus import NONE_NAMES
from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import usable_corpus


def text_settings(options: Namespace) -> TextSettings:
    none = NONE_NAMES if options.none is None else [x for x in options.none.split(",") if x]
    return TextSettings({"true": True, "false": False}.get(options.phrases), none)


def read_usable(options: Namespace) -> tuple[str, Corpus]:
    """With its `corpus=` choice."""
    none = text_settings(options).none
    kind, listed = read_any(options.corpus, options.pattern, options.encoding, none)
    audio = options.raw_rate, options.skip_bad
    return kind, usable_corpus(listed, *audio, skip_flag="--skip-bad", none=none)
