"""What stored runs were made from, so that `compare` averages only those of one experiment."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from sorilab.cache import fingerprint
from sorilab.results.run_folder import RunFolder

Origin = dict[str, str | None]
"""Digests. None stands for what an earlier release did not record."""
ORIGIN_KEYS = ("trained_on", "corpus.content", "split.content", "code.content", "files.content")


def training_of(run: RunFolder) -> Origin:
    """The corpus that its model learnt from: by its audio and `labels`, and as a whole."""
    record = run.record
    if "trained_on" in record:
        return record["trained_on"]
    # An earlier release's evaluation names the run that it tested, which may still be there.
    tested = RunFolder(Path(record["settings"]["run"])) if "run" in record["settings"] else None
    if tested and tested.finished and "run" not in tested.record["settings"]:
        return training_of(tested)
    return {
        "labels": record["corpus_fingerprint"],
        "corpus": record.get("provenance", {}).get("corpus"),
    }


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
    parts = ("trained_labels", "trained"), ("sessions", "corpus"), ("split",), ("code",), ("files",)
    return [
        {
            key: f"#{fingerprint([own[x] for x in names])[:6]}"
            for key, names in zip(ORIGIN_KEYS, parts, strict=True)
        }
        for own in filled
    ]


def _origin(run: RunFolder) -> Origin:
    record, trained = run.record, training_of(run)
    knows_sessions = "data.sessions" in record["settings"]
    return {
        "labels": record["corpus_fingerprint"],
        "trained_labels": trained["labels"],
        "trained": trained["corpus"],
        "sessions": record.get("session_fingerprint", "") if knows_sessions else None,
        "split": _split_digest(run),
        **{key: record.get("provenance", {}).get(key) for key in ("corpus", "code", "files")},
    }


def _split_digest(run: RunFolder) -> str | None:
    try:
        rows = sorted((run.path / "split.csv").read_bytes().splitlines())
    except OSError:
        return None
    return hashlib.sha256(b"\n".join(rows)).hexdigest()
