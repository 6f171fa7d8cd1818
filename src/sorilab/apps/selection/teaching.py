"""Seeing that `auto`'s winner knows what the user enrolled and corrected."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sorilab.corpora import Utterance
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.ordering import distinct, thinned
from sorilab.runtime.rejection import is_none
from sorilab.trained.run import TrainedRun

_MOST_CHECKED = 100


def teach(
    best: Path, fixed: Mapping[Utterance, str], listed: Sequence[Utterance], earlier: Path | None
) -> list[str]:
    """Enrol whom it lacks, and say how it does on the `fixed` clips, which always train.

    Each of those has its label. `listed` is the whole corpus, and `earlier` the run to replace.
    """
    has_enrolments = earlier is not None and any((earlier / "enrolments").glob("[!.]*"))
    if not (fixed or has_enrolments):
        return []
    run, wanted = TrainedRun(best), defaultdict[str, list[Any]](list)
    if run.summary().kind == "speakers":
        # A verifier does not know its background speakers by name.
        for clip, name in fixed.items():
            wanted[name].append(clip)
    if earlier and has_enrolments:
        former, paths = TrainedRun(earlier), {clip.path.resolve() for clip in listed}
        for name in former.summary().enrolled:
            files = former.files_of(name)
            # What the corpus has, it may have under a mended name.
            if name not in wanted and paths.isdisjoint(Path(file).resolve() for file in files):
                wanted[name] = files
    return [*_enrolled(run, wanted), *_checked(run, fixed)]


def _enrolled(run: TrainedRun, wanted: Mapping[str, list[Any]]) -> Iterator[str]:
    done = []
    for name in distinct(wanted.keys() - {*run.summary().names}):
        try:
            if not wanted[name]:
                raise UserError("Its recordings were not kept.")
            run.enroll(name, wanted[name])
            done.append(name)
        except UserError as error:
            yield f"'{name}' could not be enrolled in it. {error}"
    if done:
        yield f"Enrolled in it again: {some_of(done)}."


def _checked(run: TrainedRun, fixed: Mapping[Utterance, str]) -> Iterator[str]:
    answer = run.identify if run.summary().kind == "speakers" else run.recognize

    def is_right(clip: Any) -> bool:
        try:
            return answer(clip) == ("" if is_none(fixed[clip]) else fixed[clip])
        except UserError:
            return False

    if clips := thinned([*fixed], _MOST_CHECKED):
        right = f"{sum(map(is_right, clips))} of {len(clips)}"
        yield f"It learnt from {len(fixed)} corrected or enrolled clip(s), and gets {right} right."
