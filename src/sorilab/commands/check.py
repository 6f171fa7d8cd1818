"""`sorilab check`."""

from argparse import Namespace

from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import copies_under_other_texts, inspect_corpus
from sorilab.corpora.survey import label_problems, summary
from sorilab.errors import by_kind
from sorilab.terminal import printable


def check(options: Namespace) -> int:
    kind, listed = read_any(options.path, options.pattern, options.encoding)
    corpus = inspect_corpus(listed, options.raw_rate, normalize=not options.keep_spellings)
    problems = [*corpus.problems, *copies_under_other_texts(corpus), *label_problems(corpus)]
    shown = problems if options.all else by_kind(problems)
    lines = [
        f"Layout: corpus={kind}",
        *(line for note in corpus.notes for line in note.split("\n")),
        *summary(corpus),
        f"Problems: {len(problems) or 'none'}"
        + " (--all lists each)" * (len(shown) < len(problems)),
        *(f"  - {each}" for each in shown),
    ]
    print("\n".join(map(printable, lines)))
    return 2 if problems else 0
