"""What stored runs were made from, so that `compare` averages only those of one experiment."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from sorilab.cache import fingerprint
from sorilab.results.run_folder import RunFolder

Origin = dict[str, str | None]
"""Digests. None stands for what an earlier release did not record."""
_PARTS = {
    "trained_on": ("trained_labels", "trained_corpus"),
    "corpus.content": ("sessions", "corpus"),
    "split.content": ("split",),
    "code.content": ("code",),
    "files.content": ("files",),
    "training.content": tuple(
        f"trained_{x}" for x in ("labels", "corpus", "split", "code", "files")
    ),
}
"""An evaluation's settings may name what it was `trained_on`, and the last still tells it apart."""
ORIGIN_KEYS = tuple(_PARTS)


def training_of(run: RunFolder) -> Origin:
    """What its model was made from. `labels` is of the corpus's audio and labels alone."""
    record = run.record
    if "trained_on" in record:
        return record["trained_on"]
    # An earlier release's evaluation names the run that it tested, which may still be there.
    tested = RunFolder(Path(record["settings"]["run"])) if "run" in record["settings"] else None
    if tested and tested.finished and "run" not in tested.record["settings"]:
        return training_of(tested)
    return _own_origin(run)


def origin_settings(runs: Sequence[RunFolder]) -> list[dict[str, str]]:
    """Each run's `ORIGIN_KEYS`. What one did not record is taken from a run on its corpus."""
    origins = [_origin(each) for each in runs]
    known: dict[tuple[str | None, str], str] = {}
    for origin in origins:
        for key, value in origin.items():
            if value is not None:
                known.setdefault((origin["labels"], key), value)
    filled = [
        {key: known.get((own["labels"], key), "") if x is None else x for key, x in own.items()}
        for own in origins
    ]
    return [
        {key: f"#{fingerprint([own[x] for x in names])[:6]}" for key, names in _PARTS.items()}
        for own in filled
    ]


def _origin(run: RunFolder) -> Origin:
    record, own, trained = run.record, _own_origin(run), training_of(run)
    knows_sessions = "data.sessions" in record["settings"]
    sessions = record.get("session_fingerprint", "") if knows_sessions else None
    return own | {"sessions": sessions} | {f"trained_{key}": trained.get(key) for key in own}


def _own_origin(run: RunFolder) -> Origin:
    provenance = run.record.get("provenance", {})
    return {
        "labels": run.record["corpus_fingerprint"],
        "split": _split_digest(run),
        **{key: provenance.get(key) for key in ("corpus", "code", "files")},
    }


def _split_digest(run: RunFolder) -> str | None:
    try:
        rows = sorted((run.path / "split.csv").read_bytes().splitlines())
    except OSError:
        return None
    return hashlib.sha256(b"\n".join(rows)).hexdigest()
