"""Testing a stored system, perhaps on another corpus or protocol."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from sorilab.configuration.building import build
from sorilab.corpora import Corpus
from sorilab.corpora.spelling import respelt
from sorilab.data import DataModule
from sorilab.data.splits import examples_of
from sorilab.models import Model
from sorilab.results.csv_files import read_csv
from sorilab.results.run_folder import RunFolder
from sorilab.results.settings import training_of
from sorilab.runs import steps
from sorilab.runs.config import RunConfig
from sorilab.runs.fitting import Curves, later_fitter
from sorilab.runs.job import Job, writing
from sorilab.runs.preparation import compute_clips, refuse_heard, refuse_shortfalls, split_corpus
from sorilab.runs.reporting import Outcome, write_embeddings, write_results, write_split
from sorilab.runs.system import System
from sorilab.runs.validation import at_threshold, with_listen_threshold
from sorilab.runtime.calibrations import Calibrations
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.ordering import once_each
from sorilab.runtime.state import from_state
from sorilab.runtime.terminal import log
from sorilab.runtime.thresholds import HeldOut
from sorilab.stored.checkpoint import Checkpoint
from sorilab.tasks import Task

_TAUGHT = ("train", "enrol")
_SUBSETS = ("train_speakers", "train_takes", "class_clips")


def with_stored_split(corpus: Corpus, run: RunFolder, stored: Checkpoint) -> Corpus | None:
    """None for another corpus, or one that says its own split.

    A split that is drawn depends on the labels, so drawing it again would test on training clips.
    """
    settings, table = run.record["settings"], run.path / "split.csv"
    in_fold, heard = settings.get("data.fold", "null") != "null", set(stored.heard)
    is_given = settings["split"] == "val" or any(utterance.split for utterance in corpus.utterances)
    if (is_given and not in_fold) or not table.is_file():
        return None
    splits = dict(read_csv(table)[["utterance", "split"]].to_numpy())
    for utterance in corpus.utterances:
        # A file that was moved to mend its label is still known by its sound.
        if utterance.audio.digest in heard and splits.get(utterance.name) not in _TAUGHT:
            splits[utterance.name] = "train"
    known = [replace(x, split=splits[x.name]) for x in corpus.utterances if x.name in splits]
    trained = [each.audio.digest in heard for each in known if each.split == "train"]
    is_much_the_same = 2 * sum(trained) > len(trained)
    if not is_much_the_same or not any(each.split == "test" for each in known):
        return None
    log.warning("The corpus has changed since the run was trained. It keeps the run's own split.")
    if others := [each.name for each in corpus.utterances if each.name not in splits]:
        log.warning("Left out %d recording(s) that it lacks: %s", len(others), some_of(others))
    return replace(corpus, utterances=known)


def tested_data(
    system: System, stored: Checkpoint, run: RunFolder, as_read: Corpus, recompensates: bool = False
) -> tuple[Corpus, DataModule]:
    """The corpus as the stored system takes it, and its splits."""
    corpus, config = as_read, system.config
    if config.text.normalize:
        # The model answers in the spellings that it was trained with.
        known = [*system.model.enrolled, *stored.vocabulary]
        corpus = respelt(corpus, [word for each in known for word in each.split()])
    text = replace(config.text, phrases=stored.phrases, labels=[*system.model.enrolled])
    corpus = system.task.with_classes(corpus, text)
    same_corpus, trained_on = as_read.fingerprint() == stored.corpus, training_of(run)
    now = {"corpus": as_read.whole_fingerprint(), "attributes": as_read.attribute_fingerprint()}
    drawn_by = ("corpus", "attributes") if system.task.goal.column else ("corpus",)
    is_changed = not same_corpus or any(trained_on.get(x) not in (None, now[x]) for x in drawn_by)
    kept = with_stored_split(corpus, run, stored) if is_changed else None
    dividing, trains = _undivided(system) if kept else system, same_corpus or recompensates
    cuts, rule = stored.cut_own_corpus or not same_corpus, system.surroundings
    return corpus, split_corpus(dividing, kept or corpus, trains, recompensates, cuts, rule)


def evaluate(job: Job, read_corpus: Callable[[], Corpus]) -> None:
    """Write a new run, with the stored model and whatever had to be enrolled or fitted anew."""
    config, run = job.config, RunFolder(Path(job.config.evaluated_run or ""))
    stored = Checkpoint.load(run.path, job.trust_code)
    trained = RunConfig.of(stored.config)
    _refuse_fixed_settings(trained, config)
    system, fitter = System.restored(stored, config), later_fitter(config)
    if Calibrations(store := stored.store(run.path)).newest():
        log.warning("evaluate tests the run as it was trained, without its calibration.")
    if stored.templates and store.files("enrolment"):
        log.warning("evaluate tests the run as it was trained, without its later words.")
    recompensates = config.compensation != trained.compensation
    corpus, data = tested_data(system, stored, run, as_read := read_corpus(), recompensates)
    splits, trained_on = data.splits, training_of(run)
    if asked := [x for x in _SUBSETS if config.data.get(x) not in (None, trained.data.get(x))]:
        if not system.task.goal.enrols:
            raise UserError(f"data.{asked[0]} was fixed by training; train again with it.")
        refuse_shortfalls(data)
    refuse_heard(splits, stored.heard)
    system.task.check_again(splits, system.model, stored, as_read.fingerprint() == stored.corpus)
    keys = {steps.enrolment_key(system, each) for each in splits.test.values()}
    reenrols = not keys <= stored.enrolments.keys()
    needed = examples_of(splits.test)
    if reenrols:
        needed += [each for condition in splits.test.values() for each in condition.enrol]
    clips, too_short = compute_clips(
        system, splits, splits.examples() if recompensates else once_each(needed), stored.audio_rate
    )

    with writing(job, as_read, [*corpus.problems, *too_short]) as folder:
        folder.update(trained_on=trained_on, weights=system.weights())
        costs, curves = dict(stored.costs), Curves()
        if recompensates:
            system.bind_model(corpus.lexicon, (utterance.text for utterance in corpus.utterances))
            started = time.perf_counter()
            curves = steps.compensate(system, fitter, splits, clips)
            costs["train_seconds"] += time.perf_counter() - started
        changed = replace(stored, config=config.plain, compensation=system.compensation.learnt)
        if recompensates or reenrols:
            # The stored thresholds were set on other speakers, or on clips treated otherwise.
            changed = replace(changed, held_out={}, confidences=None, none_confidences=None)
            changed = replace(changed, odds=None, listen_threshold=None)
        if reenrols:
            # These are other speakers: the stored enrolment costs are not theirs.
            enrolments = steps.enrol_conditions(system, fitter, clips, splits.test)
            states = {key: each.system.model.enrolled for key, each in enrolments.items()}
            costs = {"train_seconds": costs["train_seconds"]}
            curves |= next(iter(enrolments.values())).curves or {}
            changed = replace(changed, enrolments=states, costs=costs, voiceprints={})
        else:
            enrolments = {
                key: steps.EnrolledSystem(system.with_classes(stored.enrolments[key]))
                for key in keys
            }
        scores = steps.score_conditions(enrolments, clips, splits.test)
        if stored.held_out and not recompensates and "target" in scores and config.split == "test":
            scores = at_threshold(scores, from_state(HeldOut, stored.held_out))
        if system.spotter and (config.split == "test" or config.data.get("fold") is not None):
            scores = scores.assign(threshold=system.spotter.threshold)
        if not system.spotter:
            scores = with_listen_threshold(scores, changed.listen_threshold)
        changed.save(job.path)
        write_split(folder, splits, system.task.goal)
        write_embeddings(folder, system, clips.of(next(iter(splits.test.values())).examples))
        outcome = Outcome.of(splits.test, scores, costs, curves, corpus.synthetic, stored.synthetic)
        write_results(folder, config, system.task.kind, outcome)


def _undivided(system: System) -> System:
    """For a corpus that has its split already. A fold's is its test, even with `split=val`."""
    config = system.config
    data = config.data | dict.fromkeys(("folds", "fold", "leave_out"))
    split = config.split if config.data.get("fold") is None else "test"
    return replace(system, config=replace(config, data=data, split=split))


def _refuse_fixed_settings(trained: RunConfig, asked: RunConfig) -> None:
    free = build("model", trained.model, Model).scoring_settings
    for key, value in asked.model.items():
        if trained.model.get(key) != value and key not in free:
            raise UserError(
                f"model.{key} was fixed by training. "
                f"Of this model, evaluate can change: {', '.join(free) or 'nothing'}."
            )
    goals = [build("task", each.task, Task).goal for each in (trained, asked)]
    if any(goal.spots for goal in goals) and asked.task != trained.task:
        raise UserError("A spotter's task and its settings are fixed by training; train again.")
    learnt = goals[0].classes
    if goals[0].column and trained.split == "test" and asked.split == "val":
        raise UserError(
            "Its labels were learnt from the validation clips too; train with split=val."
        )
    if goals[1].classes != learnt:
        raise UserError(
            f"{asked.chosen('task')} needs another model: this one was trained to "
            f"tell {'word' if learnt == 'text' else learnt}s apart."
        )
