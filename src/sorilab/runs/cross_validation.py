"""`data.folds`: an ordinary run for each fold, and one run of all their trials."""

import functools
import json
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
from joblib.externals.loky import ProcessPoolExecutor

from sorilab.corpora import Corpus
from sorilab.results.csv_files import read_csv, write_csv
from sorilab.results.run_folder import FOLDS, RunFolder, one_run
from sorilab.results.settings import training_of
from sorilab.runs.config import RunConfig, find_cluster, is_helper
from sorilab.runs.fitting import checked_fitter
from sorilab.runs.fitting.loggers import checked_loggers, log_results, logging_to
from sorilab.runs.job import Job, writing
from sorilab.runs.preparation import refuse_shortfalls, split_corpus
from sorilab.runs.reporting import Outcome, error_rate, trials_by_condition, write_results
from sorilab.runs.system import System
from sorilab.runtime.audio.pauses import PauseRule
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log, quieten_worker
from sorilab.runtime.threads import thread_count

RunJob = Callable[[Job, Corpus], RunFolder]


def cross_validate(job: Job, read_corpus: Callable[[], Corpus], run_job: RunJob) -> None:
    """A fold that is already finished is not run again."""
    config, system = job.config, System.built(job.config)
    if not config.evaluated_run:
        checked_fitter(config, system.model)
    logger_factories = checked_loggers({} if config.evaluated_run else config.loggers, job.path)
    jobs = [_fold_job(job, fold) for fold in range(config.folds or 0)]
    corpus = read_corpus()
    classified = system.task.with_classes(corpus, config.text)
    for each in jobs:
        data = split_corpus(
            replace(system, config=each.config), classified, cuts=False, rule=PauseRule()
        )
        if not config.evaluated_run:
            refuse_shortfalls(data)

    if is_helper(config.trainer):
        for each in jobs:
            run_job(each, corpus)
        return
    with writing(job, corpus, corpus.problems) as folder:
        folds = _run_all(jobs, functools.partial(_run_on, run_job, corpus))
        _refuse_unlike(folds)
        outcome = _pooled(folds)
        folder.update(
            folds=len(folds), skipped=sorted({x for y in folds for x in y.record["skipped"]})
        )
        errors = [each.record.get("validation_error") for each in folds]
        if config.split == "val":
            errors = [error_rate(trials_by_condition(system.task.kind, outcome.scores))]
        if None not in errors:
            folder.update(validation_error=float(pd.Series(errors).mean()))
        if weights := folds[0].record.get("weights"):
            folder.update(weights=weights)
        if job.config.evaluated_run:
            folder.update(trained_on=training_of(RunFolder(Path(job.config.evaluated_run))))
        splits = [read_csv(x.path / "split.csv").assign(fold=n) for n, x in enumerate(folds)]
        write_csv(folder.path / "split.csv", pd.concat(splits))
        with logging_to(logger_factories, job.settings) as loggers:
            log_results(loggers, write_results(folder, config, system.task.kind, outcome), folder)


def _fold_job(job: Job, fold: int) -> Job:
    path = job.path / FOLDS / str(fold)
    plain = job.config.plain | {"data": job.config.data | {"fold": fold}, "out": str(path)}
    if job.config.evaluated_run:
        stored = one_run(Path(job.config.evaluated_run))
        if stored.record.get("folds") != job.config.folds:
            raise UserError(
                "Folds are trained, so evaluate cannot change data.folds; train with it instead."
            )
        plain["run"] = str(stored.path / FOLDS / str(fold))
    elif teacher := job.config.model.get("teacher"):
        # A teacher of all the speakers would have heard this fold's test.
        stored = one_run(Path(teacher))
        if stored.record.get("folds") == job.config.folds:
            plain["model"] = job.config.model | {"teacher": str(stored.path / FOLDS / str(fold))}
    overrides = [*job.overrides, f"data.fold={fold}"]
    return Job(RunConfig.of(plain), overrides, path, trust_code=job.trust_code, command=job.command)


def _run_on(run_job: RunJob, corpus: Corpus, job: Job) -> RunFolder:
    """Every fold gets the corpus as it was read at the start, whatever becomes of its files."""
    return run_job(job, corpus)


def _refuse_unlike(folds: Sequence[RunFolder]) -> None:
    first, *others = (fold.record for fold in folds)
    for other in others:
        keys = [x for x in first["settings"] if x == "code" or x.endswith(".content")]
        unlike = [key for key in keys if first["settings"][key] != other["settings"].get(key)]
        files = {record["provenance"]["files"] for record in (first, other)}
        if set(unlike) - {"model.teacher.content"} or len(files) > 1:
            raise UserError(
                "Your code, or a file that a setting names, changed while the folds ran, so they "
                "cannot be pooled. Delete their folder, and start again."
            )


def _run_all(jobs: Sequence[Job], run_job: Callable[[Job], RunFolder]) -> list[RunFolder]:
    config = jobs[0].config
    waiting = [job for job in jobs if not RunFolder(job.path).finished]
    workers = min(len(waiting), thread_count())
    # These already fill the machine, or hold classes that another process could not import.
    plain = config.trainer.get("accelerator") == "cpu" and config.trainer.get("devices") == 1
    if not plain or find_cluster(config.trainer) or "__main__" in json.dumps(config.plain):
        workers = 1
    if workers < 2:
        found = []
        for number, each in enumerate(jobs, start=1):
            log.info("Fold %d of %d", number, len(jobs))
            found.append(run_job(each))
        return found
    log.info("Running %d folds, %d at a time.", len(waiting), workers)
    threads = {"OMP_NUM_THREADS": str(thread_count() // workers)}
    pool = ProcessPoolExecutor(workers, initializer=quieten_worker, env=os.environ | threads)
    try:
        return list(pool.map(run_job, jobs))
    finally:
        pool.shutdown(kill_workers=True)


def _pooled(folds: Sequence[RunFolder]) -> Outcome:
    """`train_seconds` is the folds' sum; other costs are their mean."""
    scores = [read_csv(x.path / "scores.csv").assign(fold=n) for n, x in enumerate(folds)]
    pooled = pd.concat(scores, ignore_index=True)
    tables = [fold.results() for fold in folds]
    rows = pd.DataFrame([x for own in tables for x in own if x["condition"] == own[0]["condition"]])
    rows = rows[rows["n"].isna()]
    costs = rows.groupby("metric", sort=False)["value"].mean().to_dict()
    costs["train_seconds"] *= len(folds)
    conditions = pooled["condition"].unique()
    audio = {
        name: list(dict.fromkeys(x for fold in folds for x in fold.record["audio"].get(name, ())))
        for name in conditions
    }
    keys = {x: fingerprint([fold.record["trials"].get(x) for fold in folds]) for x in conditions}
    attributes = (
        pd.concat(fold.attributes() for fold in folds).drop_duplicates("utterance").fillna("")
    )
    return Outcome(pooled, costs, {}, audio, keys, attributes, "phrases" in folds[0].record)
