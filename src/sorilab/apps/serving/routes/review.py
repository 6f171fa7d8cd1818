"""The audit's findings, and a reviewer's decisions on them."""

import functools
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel

from sorilab.apps.reports.cards import as_wav, spectrogram
from sorilab.apps.serving.jobs import Jobs, JobState
from sorilab.apps.serving.manifest import Action, Decisions, Manifest
from sorilab.apps.serving.messages import Label
from sorilab.corpora.inspection import names_of
from sorilab.corpora.manifest import read_manifest
from sorilab.results.csv_files import read_csv

_ENDING = ".findings.csv"


class Finding(BaseModel):
    clip: str
    path: str
    speaker: str
    text: str
    finding: str
    all: list[str]
    suggestion: str
    score: float
    decision: Action | None


class Findings(BaseModel):
    command: str | None
    """None before any audit."""
    total: int
    decided: int
    first_open: int
    findings: list[Finding]


class Decided(BaseModel):
    action: Action
    text: Label | None = None
    speaker: Label | None = None


class Undone(BaseModel):
    action: Action
    path: str
    place: int | None
    """Among the findings."""


def review_routes(manifest: Manifest, jobs: Jobs) -> APIRouter:
    router, folder, decisions = APIRouter(tags=["review"]), manifest.folder, Decisions(manifest)

    def arguments(snapshot: str) -> list[str]:
        return ["audit", snapshot, "--out", snapshot.removesuffix(".csv") + _ENDING]

    @functools.lru_cache(maxsize=1)
    def read(snapshot: str, version: int) -> list[dict[str, Any]]:
        utterances = read_manifest(str(folder.inside(snapshot))).utterances
        clips = dict(
            zip(names_of(utterances), map(manifest.id_of_utterance, utterances), strict=True)
        )
        table = read_csv(folder.inside(arguments(snapshot)[-1]))
        # One decision serves all of a clip's findings.
        found: dict[str, dict[str, Any]] = {}
        for each in table.to_dict("records"):
            first = found.setdefault(
                each["path"], each | {"clip": clips.get(each["path"]), "all": []}
            )
            first["all"].append(each["finding"])
        return [*found.values()]

    def latest() -> tuple[str | None, list[dict[str, Any]]]:
        """The newest audit's command; and those of its findings whose clips are still known."""
        tables: list[Path] = [*folder.whole("snapshots").glob(f"*{_ENDING}")]
        if not tables:
            return None, []
        version, table = max((each.stat().st_mtime_ns, each) for each in tables)
        snapshot = f"snapshots/{table.name.removesuffix(_ENDING)}.csv"
        known = manifest.rows().keys() | {each.clip for each in decisions.made}
        found = [each for each in read(snapshot, version) if each["clip"] in known]
        return " ".join(["sorilab", *arguments(snapshot)]), found

    @router.post("/audit")
    def audit() -> JobState:
        """Start listening for wrong labels, copies and faulty clips."""
        folder.whole("snapshots")
        return jobs.start(*arguments(manifest.snapshot()))

    @router.get("/findings")
    def findings(
        first: Annotated[int, Query(ge=0)] = 0, count: Annotated[int, Query(ge=1, le=200)] = 20
    ) -> Findings:
        """Some of the newest audit's findings, worst first."""
        (command, found), shown = latest(), []
        made = {each.clip: each.action for each in decisions.made}
        for each in found[first : first + count]:
            row = decisions.row_of(each["clip"])
            labels = {x: row.get(x) or row.get("label", "") for x in ("path", "speaker", "text")}
            shown.append(
                Finding.model_validate(each | labels | {"decision": made.get(each["clip"])})
            )
        undecided = [number for number, each in enumerate(found) if each["clip"] not in made]
        return Findings(
            command=command,
            total=len(found),
            decided=len(found) - len(undecided),
            first_open=min(undecided, default=0),
            findings=shown,
        )

    @router.post("/clips/{clip}/decision", status_code=204)
    def decide(clip: str, decided: Decided) -> None:
        """Change the manifest. No audio is ever changed or deleted."""
        decisions.decide(clip, decided.action, decided.text, decided.speaker)

    @router.post("/undo")
    def undo() -> Undone:
        """Take back the last decision."""
        last = decisions.undo()
        places = (number for number, each in enumerate(latest()[1]) if each["clip"] == last.clip)
        return Undone(
            action=last.action,
            path=(last.before or last.after or {"path": ""})["path"],
            place=next(places, None),
        )

    @router.get("/clips/{clip}/audio", response_class=Response)
    def audio(clip: str) -> Response:
        """Its first 30 s, as a WAV file."""
        sound = manifest.utterance(decisions.row_of(clip)).read()
        return Response(as_wav(sound), media_type="audio/wav")

    @router.get("/clips/{clip}/spectrogram", response_class=Response)
    def picture(clip: str) -> Response:
        """As a PNG file."""
        sound = manifest.utterance(decisions.row_of(clip)).read()
        return Response(spectrogram(sound), media_type="image/png")

    return router
