"""A run that has no corpus and no training."""

import uuid

import yaml

from sorilab.results.run_folder import RESULT_COLUMNS, RunFolder
from sorilab.runs.job import Job, opening
from sorilab.runs.system import System
from sorilab.runtime.audio.pauses import PauseRule
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import write_text
from sorilab.runtime.state import as_state
from sorilab.stored.checkpoint import Checkpoint


def create(job: Job) -> RunFolder:
    """Of a model that learns nothing. Nobody is enrolled, and its table has no rows."""
    if job.path.is_file() or any(job.path.glob("*")):
        raise UserError(f"{job.path} exists already; name a new or empty folder.")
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
    job.path.mkdir(parents=True, exist_ok=True)
    checkpoint.save(job.path)
    write_text(job.path / "config.yaml", yaml.safe_dump(job.config.plain, sort_keys=False))
    write_text(job.path / "results.csv", ",".join(RESULT_COLUMNS) + "\n")
    record = opening(job) | {"identity": identity, "kind": system.task.kind, "created": True}
    (folder := RunFolder(job.path)).update(
        **record | {"status": "finished", "corpus_fingerprint": "", "weights": system.weights()}
    )
    return folder
