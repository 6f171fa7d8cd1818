"""Adapting a verifier to a few local speakers, and choosing how by trials among them."""

import itertools
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sorilab.cache import fingerprint
from sorilab.corpora import Corpus
from sorilab.data import Clip, Example
from sorilab.data.clips import grouped
from sorilab.data.pools import Pool, apart, hold_out, in_splits, speakers_of
from sorilab.data.splits import USUAL, Condition, Splits, refuse_leakage
from sorilab.errors import UserError
from sorilab.ordering import distinct
from sorilab.results.detection import equal_error_rate
from sorilab.results.operating_points import HeldOut
from sorilab.runs.fitting import later_fitter
from sorilab.runs.preparation import compute_clips, refuse_heard
from sorilab.runs.sessions import shared_sessions, with_sessions
from sorilab.runs.system import System
from sorilab.runtime.acoustics import Acoustics
from sorilab.runtime.calibrations import Calibration, Scoring
from sorilab.runtime.cohorts import against_cohort
from sorilab.runtime.surroundings import Surroundings
from sorilab.sound.effects import Speed
from sorilab.state import State, as_state
from sorilab.terminal import log, progress
from sorilab.trained.scorer import SystemScorer

_FEWEST_SPEAKERS, _FEWEST_FOR_A_COHORT, _FEWEST_TO_RELEARN = 3, 6, 7
_MOST_IN_A_COHORT, _MOST_CLIPS_PER_SPEAKER = 30, 20
_SPEEDS = (0.92, 1.08)
_TEST_SHARE, _FOLDS, _ROUNDS = 0.3, 3, 2
# One rate alone would be decided by a handful of trials.
_COMPARED_RATES = (1, 2, 5, 10)
# A new background is tried with a third of its speakers missing, so it need not win outright.
_HANDICAP_FACTOR, _HANDICAP_POINTS = 2, 3


@dataclass(frozen=True)
class Calibrated:
    """What to store; and the trials of the way that won, as in `scores.csv`."""

    calibration: Calibration
    trials: pd.DataFrame
    method: str
    shared_sessions: str


@dataclass(frozen=True)
class _Local:
    """Each local speaker's clips."""

    enrol: dict[str, list[Example]]
    test: dict[str, list[Example]]
    voices: dict[str, list[Example]]
    """What each gives to a background or a cohort."""

    def scores(self, scorer: SystemScorer, names: Sequence[str]) -> np.ndarray:
        """Of these speakers' tests, against each of them."""
        states = scorer.embed({name: self.enrol[name] for name in distinct(names)}, copies=False)
        return scorer.score(self.tests(names), [states[name] for name in names])

    def tests(self, names: Sequence[str]) -> list[Example]:
        return [clip for name in names for clip in self.test.get(name, [])]

    def background(self, names: Sequence[str]) -> list[Example]:
        return [clip for name in names for clip in self.voices[name]]


def calibrate(scorer: SystemScorer, corpus: Corpus, surroundings: Surroundings) -> Calibrated:
    """Try the model as it is, against a local cohort, and with its background learnt anew."""
    local, condition = _divided(scorer, corpus, surroundings)
    names = list(local.enrol)
    scores, tested = local.scores(scorer, names), local.tests(names)
    trials, cohort = {"threshold": _table(tested, names, scores)}, {}
    if len(names) >= _FEWEST_FOR_A_COHORT:
        cohort = _cohort(scorer, local, names)
        others = {name: scorer.score(tested, own) for name, own in cohort.items()}
        trials["cohort"] = _table(tested, names, _against_the_rest(scores, others, tested, names))
    kept = method = min(trials, key=lambda each: _error(trials[each]))
    relearnt = None
    if len(names) >= _FEWEST_TO_RELEARN:
        try:
            trials["background"] = _without_same_voice(_relearnt_trials(scorer, local))
            if (
                _eer(trials["background"])
                < _HANDICAP_FACTOR * _eer(trials[kept]) + _HANDICAP_POINTS
            ):
                method, learnt = "background", _background(scorer, local, names)
                relearnt = Scoring(
                    replace(_held_out(trials[method]), smooths_tail=True), [], *learnt
                )
        except UserError as error:
            method = kept
            log.warning("The background cannot be learnt from these speakers: %s", error)
    log.debug("Calibration errors: %s", {key: _error(each) for key, each in trials.items()})
    acoustics = Acoustics.of(condition.enrol, condition.examples, scorer.profiles)
    calibration = Calibration(
        id=uuid.uuid4().hex,
        model=scorer.checkpoint.id,
        acoustics=as_state(acoustics),
        kept=Scoring(
            _held_out(trials[kept]), [*itertools.chain(*cohort.values())] * (kept == "cohort")
        ),
        relearnt=relearnt,
        voices={},
    )
    sessions = shared_sessions(with_sessions(trials[method], condition, scorer.system.task.goal))
    return Calibrated(calibration, trials[method], method, sessions)


def _divided(
    scorer: SystemScorer, corpus: Corpus, surroundings: Surroundings
) -> tuple[_Local, Condition]:
    """Speakers with `enrol` and `test` rows keep them; the others' speech is divided."""
    if unnamed := [each.name for each in corpus.utterances if not each.speaker]:
        raise UserError(f"Calibration needs every recording's speaker; {unnamed[0]} has none.")
    marked: list[Pool] = [in_splits(corpus.utterances, x) for x in ("enrol", "test")]
    given = set(speakers_of(marked[0])) & set(speakers_of(marked[1]))
    others, own = apart(corpus.utterances, given)
    enrol, test = hold_out(others, _TEST_SHARE, 0)
    enrol, test = enrol + in_splits(own, "enrol", "train"), test + in_splits(own, "val", "test")
    if len(speakers_of(test)) < _FEWEST_SPEAKERS:
        raise UserError(
            f"Calibration needs {_FEWEST_SPEAKERS} speakers with two recordings or more, and does "
            f"best with ten; this corpus has {len(speakers_of(test))}."
        )
    system = scorer.system
    own_clips, tests = (
        surroundings.cut([*map(Example.of, x)], scorer.channel) for x in (enrol, test)
    )
    condition = Condition(system.augmenter.for_enrolment(own_clips, system.task.goal), tests)
    splits = Splits([], {}, {USUAL: condition})
    refuse_leakage(splits)
    refuse_heard(
        splits, scorer.checkpoint.heard, "Calibrate on speakers whom the run was not trained on."
    )
    clips, _ = compute_clips(system, splits, splits.examples())
    enrolled, tested = (_by_speaker(clips.of(x)) for x in (condition.enrol, tests))
    voices = {name: _voices(own + tested.get(name, []), system) for name, own in enrolled.items()}
    tested = {name: own for name, own in tested.items() if name in enrolled}
    return _Local(enrolled, tested, voices), condition


def _voices(own: Sequence[Example], system: System) -> list[Example]:
    """Some of a speaker's clips; and the same at other speeds, which pass for other speakers."""
    drawn = sorted((x for x in own if not x.original), key=lambda each: fingerprint(each.name))
    drawn = drawn[:_MOST_CLIPS_PER_SPEAKER]
    copies = [
        replace(each.with_effect(Speed(speed)), speaker=f"{each.speaker}\n{speed}", original=each)
        for speed in _SPEEDS
        for each in drawn
    ]
    clips, fewest = system.clips(drawn + copies), system.model.fewest_frames
    return [clip.example for clip in clips if clip.length >= fewest(clip.example.words)]


def _by_speaker(clips: Sequence[Clip]) -> dict[str, list[Example]]:
    groups = grouped(clips, lambda each: each.speaker)
    return {name: [clip.example for clip in own] for name, own in groups.items()}


def _cohort(scorer: SystemScorer, local: _Local, names: Sequence[str]) -> dict[str, list[State]]:
    """Each speaker's model at each speed."""
    clips = scorer.system.clips(local.background(some := names[:_MOST_IN_A_COHORT]))
    states = scorer.embed(_by_speaker(clips), copies=False)
    voices = {name: distinct(x.speaker for x in local.voices[name]) for name in some}
    return {name: [states[each] for each in own] for name, own in voices.items() if own}


def _against_the_rest(
    scores: np.ndarray, cohort: dict[str, np.ndarray], clips: Sequence[Example], names: list[str]
) -> np.ndarray:
    """Neither the claimed nor the true speaker is in a trial's cohort, as no stranger will be."""
    speakers, normalised = np.array([clip.speaker for clip in clips]), scores.copy()
    for speaker in np.unique(speakers):
        rows = np.flatnonzero(speakers == speaker)
        for column, claimed in enumerate(names):
            rest = np.hstack(
                [x[rows] for name, x in cohort.items() if name not in (speaker, claimed)]
            )
            normalised[rows, column] = [*map(against_cohort, scores[rows, column], rest)]
    return normalised


def _background(scorer: SystemScorer, local: _Local, names: Sequence[str]) -> tuple[State, State]:
    """The model's and the front-end's states, with these speakers as the background."""
    system = System.restored(scorer.checkpoint).with_classes({})
    stages = system.model.learn_background(system.clips(local.background(names)))
    later_fitter(system.config).run(system.model, stages)
    return system.model.shared_state(), system.frontend.state()


def _relearnt_trials(scorer: SystemScorer, local: _Local) -> pd.DataFrame:
    """Trials among speakers who were left out of the background, as users are."""
    tables = []
    with progress("Trying a new background", _ROUNDS * _FOLDS) as advance:
        for turn, fold in np.ndindex(_ROUNDS, _FOLDS):
            names = sorted(local.enrol, key=lambda name: fingerprint(turn, name))
            held, tested = names[fold::_FOLDS], local.tests(names[fold::_FOLDS])
            if tested:
                learnt = _background(scorer, local, [x for x in names if x not in held])
                tables.append(_table(tested, held, local.scores(scorer.adapted(*learnt), held)))
            advance(1)
    return pd.concat(tables, ignore_index=True).drop_duplicates(["utterance", "claimed"])


def _without_same_voice(trials: pd.DataFrame) -> pd.DataFrame:
    """Two names that score as one speaker would set the threshold above every real user."""
    impostors, targets = trials[trials["target"] == 0], trials["score"][trials["target"] == 1]
    pairs = pd.Series(map(frozenset, impostors[["speaker", "claimed"]].to_numpy()), impostors.index)
    alike = max(pairs.unique(), key=lambda pair: impostors["score"][pairs == pair].median())
    rest = impostors["score"][pairs != alike]
    own = impostors["score"][pairs == alike].median()
    if rest.empty or own <= max(targets.quantile(0.25), rest.quantile(0.99)):
        return trials
    log.warning(
        "%s and %s sound like one voice, so their trials against each other are left out. If they "
        "are two people, such a pair will pass for each other.",
        *sorted(alike),
    )
    return trials.drop(pairs.index[pairs == alike])


def _table(clips: Sequence[Example], names: Sequence[str], scores: np.ndarray) -> pd.DataFrame:
    rows = [(clip.name, clip.speaker, name) for clip in clips for name in names]
    table = pd.DataFrame(rows, columns=["utterance", "speaker", "claimed"])
    return table.assign(target=1 * (table["speaker"] == table["claimed"]), score=scores.ravel())


def _held_out(trials: pd.DataFrame) -> HeldOut:
    return HeldOut.of(trials["score"], trials["target"])


def _eer(trials: pd.DataFrame) -> float:
    return equal_error_rate(trials["score"].to_numpy(), trials["target"].to_numpy() == 1)


def _error(trials: pd.DataFrame) -> float:
    held_out = _held_out(trials)
    return float(np.mean([held_out.rates(held_out.threshold(x)).misses for x in _COMPARED_RATES]))
