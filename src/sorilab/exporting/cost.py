"""What quantising costs: both files' answers for the run's validation clips."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from rapidfuzz.distance import Levenshtein

from sorilab.data import Example
from sorilab.data.splits import Condition
from sorilab.errors import UserError
from sorilab.none_of_these import is_none
from sorilab.ordering import thinned
from sorilab.results.detection import equal_error_rate
from sorilab.runs.preparation import split_corpus
from sorilab.runs.running import read_corpus
from sorilab.runtime.gallery import Gallery
from sorilab.runtime.protocol import Deployment
from sorilab.threads import map_threads
from sorilab.trained.scorer import SystemScorer

_MOST_CLIPS = 1000


def cost_of(run: SystemScorer, files: Sequence[Deployment], others: Sequence[Example]) -> str:
    """Of the second of two `files`. The `others` serve if the validation clips are not at hand."""
    try:
        condition, where = _validation(run), "validation clips"
    except UserError as error:
        cause = str(error).splitlines()[0].rstrip(".:")
        if not others:
            return f"Its cost is not known ({cause}). Give some recordings after --check."
        condition, where = Condition([], list(others)), f"clips of --check ({cause})"
    clips = thinned(condition.examples, _MOST_CLIPS)
    clips = [
        x for x, short in zip(clips, files[0].scorer.too_short(clips), strict=True) if not short
    ]
    if not ((goal := run.system.task.goal).enrols or goal.transcribes):
        # Its answers are the task's own classes.
        clips = [
            replace(
                x, text=goal.label(x), sources=tuple(replace(y, is_class=True) for y in x.sources)
            )
            for x in clips
        ]
    measure = _of_speakers if files[0].enrols else _of_words
    (before, first), (after, second) = (measure(x, condition.enrol, clips) for x in files)
    changed = sum(x != y for x, y in zip(before, after, strict=True))
    told = f"On {len(clips)} {where}, int8 changes {changed} answer(s)"
    if first is None:
        return f"{told}."
    return f"{told}, and the {first[0]} from {first[1]:.2f} to {second[1]:.2f} %."  # type: ignore[index]


def _validation(run: SystemScorer) -> Condition:
    system = run.system
    corpus = read_corpus(system.config)
    if corpus.fingerprint() != run.checkpoint.corpus:
        raise UserError("the corpus has changed since training")
    corpus = system.task.with_classes(
        corpus, replace(system.config.text, phrases=run.checkpoint.phrases)
    )
    if not (conditions := split_corpus(system, corpus, copies=False).splits.val):
        raise UserError("the run has no validation clips")
    return next(iter(conditions.values()))


Measured = tuple[list[str], tuple[str, float] | None]
"""Each clip's answer; and if the truth is known, a figure with its name."""


def _of_words(model: Deployment, enrol: Sequence[Example], clips: Sequence[Example]) -> Measured:
    if spotter := model.spotter:
        found = map_threads(lambda x: model.scorer.spot([x])[0], clips)
        return [phrase * (lead > spotter.threshold) for phrase, lead in found], None
    texts = map_threads(lambda x: model.scorer.transcribe([x])[0], clips)
    truths = [() if is_none(x.text) else x.words for x in clips]
    heard = [
        [x] * bool(x) if clip.is_class else x.split() for x, clip in zip(texts, clips, strict=True)
    ]
    if not any(truths):
        return texts, None
    errors = sum(map(Levenshtein.distance, truths, heard)) / sum(max(len(x), 1) for x in truths)
    return texts, ("word error rate" if model.connected else "error rate", 100 * errors)


def _of_speakers(model: Deployment, enrol: Sequence[Example], clips: Sequence[Example]) -> Measured:
    """A file that cannot enrol has only its own speakers, who may have enrolled on these clips."""
    gallery = Gallery(model)
    try:
        speakers = {x.speaker: [y for y in enrol if y.speaker == x.speaker] for x in enrol}
        voices = model.scorer.embed(speakers)
    except UserError:
        voices = {}
    is_fair = bool(voices)
    if not is_fair:
        voices = {each.name: each.state for each in gallery.speakers()}
    if not voices:
        return [], None
    names = np.array([*voices])
    scores = np.concatenate(
        map_threads(lambda x: model.scorer.score([x], [*voices.values()]), clips)
    )
    targets = np.array([each.speaker for each in clips])[:, None] == names
    answers = names[scores.argmax(axis=1)].tolist()
    if not is_fair or targets.all() or not targets.any():
        return answers, None
    return answers, ("equal error rate", equal_error_rate(scores.ravel(), targets.ravel()))
