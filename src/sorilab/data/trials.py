"""`data=trials`: the verification trials that a file lists, as VoxCeleb and Kaldi write them."""

import statistics
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from sorilab.corpora.survey import require_speakers, shared_audio
from sorilab.data.module import DataModule
from sorilab.data.pools import Pool, Pools, apart, draw_speakers, hold_out, in_splits, speakers_of
from sorilab.data.splits import Condition, TrialList
from sorilab.runtime.audio.examples import Example, Utterance
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.files import find_file
from sorilab.runtime.ordering import once_each
from sorilab.runtime.terminal import log
from sorilab.runtime.text_files import read_text

_KALDI_LABELS = {"target": True, "nontarget": False}
_VOXCELEB_LABELS = {"1": True, "0": False}
_VALIDATION_SHARE, _FEWEST_TO_VALIDATE, _MOST_TO_VALIDATE = 0.2, 3, 40


@dataclass(eq=False, kw_only=True)
class ListedTrials(DataModule):
    """`data=trials`: verification on a given list of pairs.

    The speakers who are in no trial are the background, and some of them validate.
    """

    trials: str | None = None

    def pools(self, utterances: Pool) -> Pools:
        if not self.trials:
            raise UserError("data=trials needs data.trials, the path of the trial list.")
        divides = self.folds or self.train_takes or self.leave_out is not None
        if divides or not self.goal.open_set:
            raise UserError(
                "A trial list fixes who is tested: it needs task=verification, and no data.folds, "
                "data.leave_out or data.train_takes."
            )
        require_speakers(utterances)
        classes, tested, claims = _read(find_file(Path.cwd(), self.trials), utterances)
        self._listed = TrialList(claims, {name: own[0].speaker for name, own in classes.items()})
        enrol = [replace(each, speaker=name) for name, own in classes.items() for each in own]
        background, own = apart(utterances, {*self._listed.speakers.values(), *speakers_of(tested)})
        if unused := len(own) - len({each.name for each in enrol + tested}):
            log.info("%d recordings of the listed speakers are in no trial.", unused)
        if not self.trains:
            return Pools([], enrol, enrol, [], tested)
        if not background:
            raise UserError(
                "Every speaker is in the trial list, so none is left to train on. Add others, or "
                "train elsewhere and give the list to evaluate."
            )
        size = statistics.median_low(map(len, classes.values()))
        train, val_enrol, val = self._validation(background, size)
        return Pools(train, enrol, val_enrol, val, tested)

    def conditions(self, enrol: list[Example], examples: list[Example]) -> dict[str, Condition]:
        found = super().conditions(enrol, examples)
        if examples[0].name not in self._listed.claims:
            return found
        return {name: replace(each, listed=self._listed) for name, each in found.items()}

    def _validation(self, background: Pool, size: int) -> tuple[Pool, Pool, Pool]:
        """Training speech; and of some other speakers, `size` clips to enrol and more to score."""
        clips = Counter(each.speaker for each in background if each.speaker)
        able = [name for name, count in clips.items() if count > 1]
        if not self.validate or len(able) < 2 * _FEWEST_TO_VALIDATE:
            return background, [], []
        count = min(max(_VALIDATION_SHARE * len(able), _FEWEST_TO_VALIDATE), _MOST_TO_VALIDATE)
        train, own = apart(background, draw_speakers(able, count / len(able), self.seed))
        kept, val = hold_out(own, self.test_share, self.seed)
        return train, [x for name in speakers_of(kept) for x in apart(kept, {name})[1][:size]], val


def _read(path: Path, utterances: Pool) -> tuple[dict[str, Pool], Pool, dict[str, list[str]]]:
    """What each class is enrolled from, what is tested, and the classes that each test claims."""
    index, problems = _Index(utterances), []
    classes: dict[str, Pool] = {}
    claims: dict[str, dict[str, None]] = defaultdict(dict)
    tested, kinds, repeats = [], set(), 0
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if not line.strip():
            continue
        try:
            enrolled, written, target = _fields(line)
            (name, own), test = index.enrolment(enrolled), index.recording(written)
            if target not in (None, same := own[0].speaker == test.speaker):
                raise UserError(
                    f"marked {'target' if target else 'impostor'}, but the corpus says that "
                    f"{own[0].speaker} enrols and {test.speaker} speaks"
                )
            if any(shared_audio(own, [test])):
                raise UserError(
                    f"leakage: {written} is, or overlaps, what {enrolled} is enrolled from"
                )
        except UserError as error:
            problems.append(f"line {number}: {error}")
            continue
        repeats += name in claims[test.name]
        classes[name], claims[test.name][name] = own, None
        tested.append(test)
        kinds.add(same)
    refuse_if_any(problems, f"{path} has trials that cannot be run")
    if len(kinds) < 2:
        raise UserError(f"{path} needs both target and impostor trials.")
    if repeats:
        log.warning("%s repeats %d trials; each counts once.", path, repeats)
    return classes, once_each(tested), {name: list(own) for name, own in claims.items()}


def _fields(line: str) -> tuple[str, str, bool | None]:
    match line.split():
        case [enrolled, tested, label] if label.lower() in _KALDI_LABELS:
            return enrolled, tested, _KALDI_LABELS[label.lower()]
        case [label, enrolled, tested] if label in _VOXCELEB_LABELS:
            return enrolled, tested, _VOXCELEB_LABELS[label]
        case [enrolled, tested]:
            return enrolled, tested, None
    raise UserError("a trial is '1|0 ENROL TEST' or 'ENROL TEST target|nontarget'")


class _Index:
    """Finds a recording by its name, or by the end of its path, with any ending or none."""

    def __init__(self, utterances: Pool) -> None:
        self.names = {utterance.name: utterance for utterance in utterances}
        self.ends: dict[tuple[str, ...], Pool] = defaultdict(list)
        self.enrolments: dict[str, Pool] = defaultdict(list)
        for utterance in utterances:
            parts = utterance.path.with_suffix("").parts
            for start in range(len(parts)):
                self.ends[parts[start:]].append(utterance)
        for each in in_splits(utterances, "enrol"):
            self.enrolments[each.speaker].append(each)

    def recording(self, written: str) -> Utterance:
        if written in self.names:
            return self.names[written]
        path = PurePosixPath(written.replace("\\", "/"))
        found = self.ends.get(path.parts) or self.ends.get((*path.parent.parts, path.stem), [])
        if len(found) != 1:
            cause = f"fits {len(found)} recordings" if found else "is not in the corpus"
            raise UserError(f"'{written}' {cause}")
        return found[0]

    def enrolment(self, written: str) -> tuple[str, Pool]:
        """A speaker with their `enrol` rows, or else one recording."""
        if written in self.enrolments:
            return written, self.enrolments[written]
        found = self.recording(written)
        return found.name, [found]
