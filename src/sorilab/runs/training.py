"""Training a system, testing it, and storing both."""

import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning import seed_everything

from sorilab.corpora import Corpus
from sorilab.data import Clip
from sorilab.data.clips import ClipTable, grouped
from sorilab.data.splits import Splits, examples_key, sources_of
from sorilab.runs import steps
from sorilab.runs.config import is_helper
from sorilab.runs.fitting import Curves, Fitter, checked_fitter, refuse_unvalidated
from sorilab.runs.fitting.loggers import checked_loggers, log_results, logging_to
from sorilab.runs.job import Job, writing
from sorilab.runs.preparation import (
    compute_clips,
    refuse_heard,
    refuse_shortfalls,
    split_corpus,
    with_fitted_frontend,
)
from sorilab.runs.reporting import (
    Outcome,
    write_embeddings,
    write_results,
    write_split,
)
from sorilab.runs.steps import Costs, EnrolledSystem
from sorilab.runs.system import System
from sorilab.runs.validation import Validated, at_threshold, validate, with_listen_threshold
from sorilab.runtime.audio.pauses import PauseRule
from sorilab.runtime.errors import some_of
from sorilab.runtime.ordering import thinned
from sorilab.runtime.rejection import is_none
from sorilab.runtime.state import as_state
from sorilab.runtime.templates import Templates
from sorilab.runtime.terminal import log
from sorilab.stored.checkpoint import Checkpoint

_EXAMPLES_OF_A_WORD, _CLIPS_MEASURED = 6, 300


def trained_templates(system: System, train: Sequence[Clip]) -> Templates | None:
    """None for a model that cannot enrol words."""
    model, goal = system.model, system.task.goal
    clips = [
        x for x in train if x.example.text and not (x.example.original or is_none(x.example.text))
    ]
    if not goal.transcribes or goal.spots or model.decodes_sentences or not clips:
        return None
    if model.word_frames(clips[0]) is None:
        return None

    def frames(some: Sequence[Clip], most: int) -> list[Any]:
        return [model.word_frames(each) for each in thinned(some, most)]

    words = {x: frames(own, _EXAMPLES_OF_A_WORD) for x, own in grouped(clips, goal.label).items()}
    return Templates.of(words, frames(clips, _CLIPS_MEASURED))


def train(job: Job, read_corpus: Callable[[], Corpus]) -> None:
    """Each step checks all it can before the next, dearer one, and nothing is written till then."""
    system = System.built(job.config)
    fitter = checked_fitter(job.config, system.model)
    logger_factories = checked_loggers(job.config.loggers, job.path)

    corpus = system.task.with_classes(as_read := read_corpus(), job.config.text)
    for problem in system.task.problems_of(corpus):
        log.warning("%s", problem)
    data = split_corpus(system, corpus)
    refuse_shortfalls(data)
    splits, system = (
        data.splits,
        replace(system, surroundings=data.pause_rule or PauseRule(), spotter=data.spotter),
    )
    system.frontend.adopt_rate(data.usual_rate())
    system.bind_model(corpus.lexicon, (utterance.text for utterance in corpus.utterances))
    system.task.check(splits, system.model)
    refuse_heard(splits, system.heard_before())
    refuse_unvalidated(fitter, validates=bool(splits.val))
    system.compensation.check(validates=bool(splits.val))
    clips, too_short = compute_clips(system, splits, splits.examples(), data.usual_rate())
    clips = with_fitted_frontend(system, splits, clips)

    resume = job.resume_folder(as_read) / examples_key(splits.train)[:12]
    fitter = replace(fitter, data=data, folder=job.path, resume_folder=resume)
    if is_helper(job.config.trainer):
        _learn(system, fitter, splits, clips)
        return
    with (
        writing(job, as_read, [*corpus.problems, *too_short]) as folder,
        logging_to(logger_factories, job.settings) as loggers,
    ):
        if weights := system.weights():
            folder.update(weights=weights)
        fitter = replace(fitter, loggers=loggers)
        costs, curves = _learn(system, fitter, splits, clips)

        # The other machines of a cluster have left by now.
        fitter = fitter.without_cluster()
        enrolments = steps.enrol_conditions(system, fitter, clips, splits.test)
        first = next(iter(enrolments.values()))
        costs["train_seconds"] += first.seconds
        costs |= steps.enrolment_costs(first)
        scores = steps.score_conditions(enrolments, clips, splits.test)
        validated = validate(folder, system, fitter, data, clips, enrolments, scores)
        if validated.trials and splits.val is not splits.test:
            scores = at_threshold(scores, validated.trials)
        if validated.spotter and splits.val is not splits.test:
            scores = scores.assign(threshold=validated.spotter.threshold)

        if not system.spotter:
            scores = with_listen_threshold(scores, validated.calibrated.listen_threshold)
        stored = _checkpoint(job, as_read, splits, enrolments, validated, costs)
        templates = trained_templates(system, clips.of(splits.train))
        replace(stored, templates=as_state(templates)).save(job.path)
        write_split(folder, splits, system.task.goal)
        write_embeddings(folder, first.system, clips.of(next(iter(splits.test.values())).examples))
        if system.task.goal.open_set:
            folder.update(background=(background := [*filter(None, stored.speakers)]))
            log.info("The background speakers, who are not enrolled: %s.", some_of(background))
        outcome = Outcome.of(
            splits.test, scores, costs, curves | (first.curves or {}), corpus.synthetic
        )
        log_results(loggers, write_results(folder, job.config, system.task.kind, outcome), folder)


def _learn(
    system: System, fitter: Fitter, splits: Splits, clips: ClipTable
) -> tuple[Costs, Curves]:
    """Train what the classes share."""
    model, material = system.model, steps.training_clips(system, splits, clips)
    trials = steps.validation_trials(system, splits, clips)
    seed_everything(system.config.seed % 2**32, verbose=False)
    started = time.perf_counter()
    curves = fitter.run(model, system.task.learn(model, *material, clips.of(splits.spare)))
    work = dict(model.costs)
    fitter.unrecorded().without_cluster().run(model, model.tune(material[0], *trials))
    curves |= steps.compensate(system, fitter, splits, clips)
    costs = {"train_seconds": time.perf_counter() - started, **work}
    shortest = model.shortest_clip()
    if short := [clip.example.name for clip in clips if clip.length < shortest]:
        log.warning("Shorter than every word's model, so counted as errors: %s", ", ".join(short))
    return costs, curves


def _checkpoint(
    job: Job,
    corpus: Corpus,
    splits: Splits,
    enrolments: Mapping[str, EnrolledSystem],
    validated: Validated,
    costs: Costs,
) -> Checkpoint:
    system = next(iter(enrolments.values())).system
    taught = next(iter(splits.test.values())).enrol if system.task.goal.column else splits.train
    heard = {each.audio.digest for each in sources_of(taught)}
    return Checkpoint(
        config=job.config.plain,
        frontend=system.frontend.state(),
        shared=system.model.shared_state(),
        compensation=system.compensation.learnt,
        enrolments={key: each.system.model.enrolled for key, each in enrolments.items()},
        id=job.identity + job.provenance(corpus).digest,
        corpus=corpus.fingerprint(),
        speakers=sorted({each.speaker for each in splits.train if not each.original}),
        held_out=as_state(validated.trials) or {},
        voiceprints=validated.voiceprints,
        confidences=validated.confidences,
        none_confidences=validated.none_confidences,
        odds=validated.calibrated.odds,
        listen_threshold=validated.calibrated.listen_threshold,
        phrases=any(source.is_class for source in sources_of(splits.train)),
        audio_rate=statistics.median_low(each.audio.rate for each in sources_of(splits.train)),
        surroundings=as_state(system.surroundings),
        spotter=as_state(validated.spotter),
        costs=costs,
        heard=sorted(heard.union(system.heard_before())),
        vocabulary=sorted({word for each in splits.train for word in each.words}),
        synthetic=corpus.synthetic,
        code=system.code() or None,
        folder=str(Path.cwd()),
    )
