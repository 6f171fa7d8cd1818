"""`sorilab check`."""

from argparse import Namespace
from collections.abc import Sequence

from sorilab.commands.corpus_options import text_settings
from sorilab.corpora import Utterance
from sorilab.corpora.classes import with_classes
from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import copies_under_other_texts, inspect_corpus
from sorilab.corpora.survey import label_problems, summary
from sorilab.errors import by_kind, some_of
from sorilab.none_of_these import is_none
from sorilab.sound.channels import to_mono
from sorilab.sound.voice_activity import holds_a_voice
from sorilab.terminal import printable, progress
from sorilab.threads import map_threads


def check(options: Namespace) -> int:
    text = text_settings(options)
    kind, listed = read_any(options.path, options.pattern, options.encoding, text.none)
    corpus = inspect_corpus(listed, options.raw_rate, not options.keep_spellings, text.none)
    # Such a corpus is shown as it was read, and its notes say how recognition would take it.
    corpus, classes = (corpus, []) if corpus.speakers_may_be_words else with_classes(corpus, text)
    problems = [*corpus.problems, *copies_under_other_texts(corpus), *label_problems(corpus)]
    shown = problems if options.all else by_kind(problems)
    lines = [
        f"Layout: corpus={kind}",
        *(line for note in corpus.notes for line in note.split("\n")),
        *summary(corpus),
        *classes,
        *_without_a_voice([x for x in corpus.utterances if not is_none(x.text)], options.all),
        f"Problems: {len(problems) or 'none'}"
        + " (--all lists each)" * (len(shown) < len(problems)),
        *(f"  - {each}" for each in shown),
    ]
    print("\n".join(map(printable, lines)))
    return 2 if problems else 0


def _without_a_voice(utterances: Sequence[Utterance], lists_all: bool) -> list[str]:
    """They are not counted as problems, since the detector can miss a word."""

    def is_spoken(utterance: Utterance) -> bool:
        sound = utterance.read()
        advance(1)
        return holds_a_voice(to_mono(sound.samples, sound.rate), sound.rate)

    with progress("Finding speech", len(utterances)) as advance:
        spoken = map_threads(is_spoken, utterances)
    names = [each.name for each, found in zip(utterances, spoken, strict=True) if not found]
    listed = ", ".join(names) if lists_all else some_of(names)
    return [f"No voice was heard in {len(names)} recording(s): {listed}"] * bool(names)
