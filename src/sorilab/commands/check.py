"""`sorilab check`."""

from argparse import Namespace

from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import inspect_corpus
from sorilab.corpora.survey import label_problems, summary
from sorilab.terminal import printable


def check(options: Namespace) -> int:
    kind, listed = read_any(options.path, options.pattern, options.encoding)
    corpus = inspect_corpus(listed, options.raw_rate)
    problems = [*corpus.problems, *label_problems(corpus)]
    lines = [f"Layout: corpus={kind}", *summary(corpus), f"Problems: {len(problems) or 'none'}"]
    print("\n".join(map(printable, [*lines, *(f"  - {each}" for each in problems)])))
    return 2 if problems else 0
