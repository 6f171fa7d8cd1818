"""`sorilab check`."""

from argparse import Namespace
from collections.abc import Sequence

from sorilab.corpora import Utterance
from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import copies_under_other_texts, inspect_corpus
from sorilab.corpora.survey import label_problems, summary
from sorilab.errors import by_kind, some_of
from sorilab.sound.channels import to_mono
from sorilab.sound.voice_activity import holds_a_voice
from sorilab.terminal import printable, progress
from sorilab.threads import map_threads


def check(options: Namespace) -> int:
    kind, listed = read_any(options.path, options.pattern, options.encoding)
    corpus = inspect_corpus(listed, options.raw_rate, normalize=not options.keep_spellings)
    problems = [*corpus.problems, *copies_under_other_texts(corpus), *label_problems(corpus)]
    shown = problems if options.all else by_kind(problems)
    lines = [
        f"Layout: corpus={kind}",
        *(line for note in corpus.notes for line in note.split("\n")),
        *summary(corpus),
        *_without_a_voice(corpus.utterances, options.all),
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
