"""`sorilab check`."""

from argparse import Namespace
from pathlib import Path

from sorilab import corpora
from sorilab.corpora.files import find_file
from sorilab.corpora.folder import USUAL_PATTERN
from sorilab.corpora.inspection import inspect_corpus
from sorilab.corpora.survey import label_problems, summary
from sorilab.errors import UserError
from sorilab.terminal import printable

# A path that gives each layout away.
_SIGNS = {
    "asc": ("dataset/*/*_NO_*",),
    "fsdd": ("recordings/[0-9]_*_*",),
    "an4": ("etc/an4.dic",),
    "kaldi": ("wav.scp", "*/wav.scp"),
    "audiomnist": ("data/*/[0-9]_*_*",),
}


def check(options: Namespace) -> int:
    path = find_file(Path.cwd(), options.path)
    if not path.exists():
        raise UserError(f"{options.path} does not exist.")
    kind = "folder" if options.pattern else _kind_of(path)
    settings = {
        "folder": {"pattern": options.pattern or USUAL_PATTERN},
        "manifest": {"encoding": options.encoding},
        "kaldi": {"encoding": options.encoding},
    }
    read = getattr(corpora, f"read_{kind}")
    corpus = inspect_corpus(read(str(path), **settings.get(kind, {})), options.raw_rate)
    problems = [*corpus.problems, *label_problems(corpus)]
    lines = [f"Layout: corpus={kind}", *summary(corpus), f"Problems: {len(problems) or 'none'}"]
    print("\n".join(map(printable, [*lines, *(f"  - {each}" for each in problems)])))
    return 2 if problems else 0


def _kind_of(path: Path) -> str:
    if path.is_file():
        return "manifest"
    fitting = (kind for kind, signs in _SIGNS.items() if any(any(path.glob(x)) for x in signs))
    return next(fitting, "folder")
