"""From a job to its finished folder. torch is imported late, so that mistakes show at once."""

import time
from dataclasses import replace

from sorilab.configuration.building import factory, find_maker, takes
from sorilab.corpora import Corpus
from sorilab.corpora.inspection import usable_corpus
from sorilab.results.run_folder import RunFolder
from sorilab.runs.config import RunConfig
from sorilab.runs.job import (
    FinishedMeanwhile,
    Job,
    captured_log,
    refuse_outdated,
    refuse_overwriting,
)
from sorilab.runtime.terminal import log


def run_job(job: Job, corpus: Corpus | None = None) -> RunFolder:
    """Train or evaluate, unless the job's folder already holds this very run.

    `corpus` is the one that the job names, if the caller has read it.
    """
    job = replace(job, started=time.monotonic())
    # Its settings are read now, and with them the user's code, before any of that is imported.
    log.debug("Job %s", job.identity)
    refuse_overwriting(job)
    config, folder = job.config, RunFolder(job.path)
    with captured_log(job):
        # Files are quick to check; a corpus that must first be made waits for the other checks.
        if corpus is None and (config.corpus.get("root") or folder.finished):
            corpus = read_corpus(config)
        if corpus and folder.finished:
            refuse_outdated(job, folder, corpus)
            log.info("%s is already finished.", job.path)
            return folder
        from sorilab.runs.cross_validation import cross_validate
        from sorilab.runs.evaluation import evaluate
        from sorilab.runs.training import train

        def corpus_when_needed() -> Corpus:
            job.provenance(read := corpus or read_corpus(config))
            return read

        try:
            if config.folds:
                cross_validate(job, corpus_when_needed, run_job)
            elif config.evaluated_run:
                evaluate(job, corpus_when_needed)
            else:
                train(job, corpus_when_needed)
        except FinishedMeanwhile:
            return run_job(job, corpus)
    return RunFolder(job.path)


def read_corpus(config: RunConfig) -> Corpus:
    audio, none = config.audio, config.text.none
    supplied = {"none": none} if takes(find_maker("corpus", config.corpus, Corpus), "none") else {}
    listed = factory("corpus", config.corpus, Corpus, list(supplied))(**supplied)
    return usable_corpus(listed, audio.raw_rate, audio.skip_bad, config.text.normalize, none=none)
