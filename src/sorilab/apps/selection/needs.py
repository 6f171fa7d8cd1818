"""The least that `auto` needs of a corpus, which can be told before any audio is read."""

from collections import Counter
from collections.abc import Iterable

from sorilab.runtime.errors import UserError, refuse_if_any, some_of
from sorilab.runtime.ordering import distinct

# Each of two folds needs a speaker to claim, and an impostor.
_FEWEST_TO_VERIFY = 4
# One clip to test, and one for each of two folds.
_FEWEST_CLIPS = 3
_NOUNS = {"recognition": "words", "classification": "labels"}


def require_enough(task: str, labels: Iterable[str], has_split: bool) -> None:
    """`labels` are the task's, of the clips that may be tested."""
    clips = Counter(filter(None, labels))
    fewest = _FEWEST_TO_VERIFY if task == "verification" else 2
    if len(clips) < fewest:
        found = f"only {some_of(distinct(clips))}" if clips else "none"
        cure = " The ready verifier needs no training: `sorilab create DIR --speakers`."
        raise UserError(
            f"To train and test, {task} needs recordings of at least {fewest} "
            f"{_NOUNS.get(task, 'speakers')}, and the corpus has {found}. Corrections and "
            f"enrolments do not count, as they are never tested.{cure * (task not in _NOUNS)}"
        )
    if task == "identification" and not has_split:
        refuse_if_any(
            distinct(name for name, count in clips.items() if count < _FEWEST_CLIPS),
            f"These speakers have under {_FEWEST_CLIPS} clips",
            "Record more of them, or mend the name.",
        )
