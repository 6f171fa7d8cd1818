"""Auditing the corpus, and what has been decided about each finding."""

import functools
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from sorilab.apps.serving.decisions import Decision, Decisions
from sorilab.apps.serving.jobs import Jobs, JobState
from sorilab.apps.serving.labels import FIELDS
from sorilab.apps.serving.manifest import Row
from sorilab.apps.serving.snapshots import SNAPSHOTS, snapshot
from sorilab.apps.serving.trainings import next_name
from sorilab.corpora.inspection import names_of
from sorilab.corpora.manifest import read_manifest
from sorilab.results.csv_files import read_csv
from sorilab.runtime.files import write_text

_FINDINGS, _NOTES = ".findings.csv", ".notes.txt"
State = Literal["keep", "relabel", "set aside"] | None


class Finding(BaseModel):
    clip: str
    path: str
    speaker: str
    text: str
    label: str
    finding: str
    all: list[str]
    suggestion: str
    score: float
    decision: State


class Findings(BaseModel):
    command: str | None = Field(default=None, description="None before any audit.")
    ran: float | None = Field(default=None, description="In seconds since 1970.")
    notes: list[str] = Field(default=[], description="What was not checked.")
    total: int = 0
    decided: int = 0
    first_open: int = 0
    place: int | None = Field(default=None, description="Of the clip that was asked for.")
    findings: list[Finding] = []


class Audited(BaseModel):
    labels: bool = Field(default=False, description="Check those, and not the words and speakers.")


def review_routes(decisions: Decisions, jobs: Jobs) -> APIRouter:
    router, manifest = APIRouter(tags=["review"]), decisions.manifest
    folder = manifest.folder

    def arguments(stem: str) -> list[str]:
        files = "--out", stem + _FINDINGS, "--notes", stem + _NOTES
        of_labels = ["--label", "label"] * Path(stem).name.startswith("label-")
        return ["audit", f"{stem}.csv", *of_labels, "--skip-bad", *files]

    @functools.lru_cache(maxsize=1)
    def read(stem: str, version: int) -> tuple[dict[str, dict[str, Any]], dict[str, Row]]:
        """By clip: its worst finding, with the kinds of `all`; and the labels that were audited."""
        corpus = read_manifest(str(folder.inside(f"{stem}.csv")))
        ids = [*map(manifest.id_of_utterance, corpus.utterances)]
        clips = dict(zip(names_of(corpus.utterances), ids, strict=True))
        audited = manifest.read(f"{stem}.csv")[1]
        found: dict[str, dict[str, Any]] = {}
        for finding in read_csv(folder.inside(stem + _FINDINGS)).to_dict("records"):
            if (clip := clips.get(finding["path"], "")) in audited:
                found.setdefault(clip, finding | {"all": []})["all"].append(finding["finding"])
        return found, audited

    @router.post("/audit")
    def audit(asked: Audited | None = None) -> JobState:
        """Start listening for wrong labels, copies and faulty clips."""
        of_labels = bool(asked and asked.labels)
        folder.whole(SNAPSHOTS)
        with manifest.lock:
            jobs.require_idle()
            text = snapshot(manifest, "classification" if of_labels else None)
            stem = f"{SNAPSHOTS}/{next_name(folder, 'label-audit' if of_labels else 'audit')}"
            write_text(folder.inside(f"{stem}.csv"), text)
            return jobs.start(*arguments(stem))

    @router.get("/findings")
    def findings(
        first: Annotated[int, Query(ge=0)] = 0,
        count: Annotated[int, Query(ge=1, le=200)] = 20,
        clip: str | None = None,
    ) -> Findings:
        """Some of the newest audit's findings, worst first."""
        if not (tables := [*folder.whole(SNAPSHOTS).glob(f"*{_FINDINGS}")]):
            return Findings()
        version, table = max((each.stat().st_mtime_ns, each) for each in tables)
        found, audited = read(stem := f"{SNAPSHOTS}/{table.name.removesuffix(_FINDINGS)}", version)
        rows = decisions.set_aside() | (listed := manifest.rows())
        last = {
            x.clip: each
            for each in decisions.made
            if each.action != "rename"
            for x in each.changes[:1]
        }
        states = {
            key: _state(last.get(key), audited[key], listed.get(key))
            for key in found
            if key in rows
        }
        order, notes = [*states], folder.inside(stem + _NOTES)
        told = notes.read_text(encoding="utf-8").splitlines()[1:] if notes.exists() else []
        if added := len(listed.keys() - audited.keys()):
            told.append(f"{added} clip(s) of the corpus were not in this audit.")
        return Findings(
            command=" ".join(["sorilab", *arguments(stem)]),
            ran=version / 1e9,
            notes=told,
            total=len(order),
            decided=sum(map(bool, states.values())),
            first_open=next((place for place, key in enumerate(order) if not states[key]), 0),
            place=order.index(clip) if clip in states else None,
            findings=[
                Finding.model_validate(
                    found[key]
                    | _labels(rows[key])
                    | {"path": rows[key]["path"], "clip": key, "decision": states[key]}
                )
                for key in order[first : first + count]
            ],
        )

    return router


def _labels(row: Row) -> Row:
    return {field: row.get(field, "") for field in FIELDS}


def _state(last: Decision | None, audited: Row, now: Row | None) -> State:
    """A doubt about a label that a reviewer gave is a new doubt, unless they have kept it since."""
    if now is None:
        return "set aside"
    if last and last.action == "relabel" and _labels(now) != _labels(audited):
        return "relabel"
    is_kept = last is not None and (last.action, last.made_in) == ("keep", "review")
    return "keep" if last and is_kept and _labels(now) == _labels(last.changes[0].after) else None
