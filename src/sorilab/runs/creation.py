"""A run that has no corpus and no training."""

import uuid
from collections.abc import Sequence
from dataclasses import replace

import yaml

from sorilab.data.word_streams import word_limits
from sorilab.models import TypedWords
from sorilab.results.run_folder import RESULT_COLUMNS, RunFolder
from sorilab.runs.job import Job, opening
from sorilab.runs.system import System
from sorilab.runtime.audio.nearest_voice import WordLimits
from sorilab.runtime.audio.pauses import PauseRule
from sorilab.runtime.files import require_new_folder, write_text
from sorilab.runtime.probability import Odds
from sorilab.runtime.state import as_state
from sorilab.runtime.templates import Templates
from sorilab.stored.checkpoint import Checkpoint

# The typed words' confidence is log odds already, which this scale leaves as they are.
_AS_THEY_ARE = Odds(scale=100.0, slope=100.0, offset=0.0)
# People pause longer within a phrase than eSpeak NG does, and may drawl.
_LONGER_PAUSE, _PAUSE_IN_A_PHRASE, _LONGER = 0.04, 0.36, 1.25


def with_typed_words(checkpoint: Checkpoint, system: System, words: Sequence[str]) -> Checkpoint:
    """With these words in place of any that it has."""
    model = system.model.with_classes({})
    assert isinstance(model, TypedWords)
    list(model.enrol({word: [] for word in words}))
    clips = model.synthetic_clips()
    limits = word_limits([clip.example.sources[0] for clip in clips], "mean")
    least = _PAUSE_IN_A_PHRASE * any(" " in word for word in words)
    limits = WordLimits(
        round(max(limits.pause + _LONGER_PAUSE, least), 2), _LONGER * limits.longest
    )
    # Enrolled recordings are stored on the templates' scale, so that stays.
    templates = checkpoint.templates or as_state(Templates.of({}, [*map(model.word_frames, clips)]))
    return replace(
        checkpoint,
        enrolments={"words": model.enrolled},
        vocabulary=[*words],
        phrases=True,
        surroundings=as_state(PauseRule(words=limits)),
        templates=templates | {"words": {word: [] for word in words}},
        odds=_AS_THEY_ARE,
        listen_threshold=0.0,
    )


def create(job: Job, words: Sequence[str] = ()) -> RunFolder:
    """Of a model that learns nothing: with no speaker, or typed `words`. Its table is empty."""
    require_new_folder(job.path)
    system = System.built(job.config)
    system.bind_model({})
    # No command's, so that `train` takes it for another run, and leaves it alone.
    identity = uuid.uuid4().hex
    checkpoint = Checkpoint(
        config=job.config.plain,
        frontend=system.frontend.state(),
        shared=system.model.shared_state(),
        compensation=system.compensation.learnt,
        enrolments={"": {}},
        id=identity,
        corpus="",
        speakers=[],
        held_out={},
        costs={"train_seconds": 0.0},
        heard=[],
        vocabulary=[],
        synthetic=False,
        surroundings=as_state(PauseRule()),
    )
    if words:
        checkpoint = with_typed_words(checkpoint, system, words)
    job.path.mkdir(parents=True, exist_ok=True)
    checkpoint.save(job.path)
    write_text(job.path / "config.yaml", yaml.safe_dump(job.config.plain, sort_keys=False))
    write_text(job.path / "results.csv", ",".join(RESULT_COLUMNS) + "\n")
    record = opening(job) | {"identity": identity, "kind": system.task.kind, "created": True}
    (folder := RunFolder(job.path)).update(
        **record | {"status": "finished", "corpus_fingerprint": "", "weights": system.weights()}
    )
    return folder
