"""Making models: by `auto`, each after the last, or by `create`, from nothing."""

import re
from typing import Annotated, Literal

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, ConfigDict, Field

from sorilab.apps.reports.cards import link_to
from sorilab.apps.serving.folder import run_id
from sorilab.apps.serving.jobs import Jobs, JobState
from sorilab.apps.serving.manifest import Manifest
from sorilab.apps.serving.messages import Label, Refusal, logged_notes
from sorilab.apps.serving.snapshots import SNAPSHOTS, snapshot
from sorilab.apps.serving.trainings import RUNS, Training, next_name, title_of, trainings
from sorilab.runtime.files import write_text

# A report in the folder may be a stranger's, and its address holds the token.
_NO_SCRIPTS = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; media-src 'self' data:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
)


class Minutes(BaseModel):
    """No setting can be given, since some name code."""

    model_config = ConfigDict(extra="forbid")
    minutes: float = Field(5, gt=0, le=24 * 60)


class Asked(Minutes):
    task: Literal["recognition", "verification", "identification", "classification"]


class Created(BaseModel):
    """With no words, it is the ready verifier."""

    model_config = ConfigDict(extra="forbid")
    words: Annotated[list[Label], Field(max_length=200)] = []
    language: Annotated[str, Field(pattern="^([a-zA-Z]{2,3})?$")] = ""


class Trained(BaseModel):
    name: str
    title: str
    task: str
    started: float
    status: Literal["running", "stopped", "finished"]
    winner: str | None
    run: str = Field(description="The winner's id.")
    conclusion: list[str]
    minutes: float
    left_for_time: list[str]
    can_go_on: bool


def training_routes(manifest: Manifest, jobs: Jobs) -> APIRouter:
    router, folder = APIRouter(tags=["training"]), manifest.folder

    def of_task(task: str) -> list[Training]:
        return [
            x for x in trainings(folder) if x.task == task and folder.inside(x.snapshot).exists()
        ]

    def named(name: str) -> Training:
        if not (training := next((x for x in trainings(folder) if x.name == name), None)):
            raise Refusal(404, "There is no such training.")
        return training

    def start(training: Training, minutes: float, notes: list[str]) -> JobState:
        flags = ["--task", training.task, "--minutes", f"{minutes:g}", "--skip-bad"]
        flags += ["--out", folder.name_of(folder.whole(training.out))]
        if earlier := [x for x in of_task(training.task)[:-1] if x.is_finished]:
            flags += ["--after", folder.name_of(folder.whole(earlier[-1].out))]
        return jobs.start("auto", training.snapshot, *flags, seconds=60 * minutes, notes=notes)

    @router.post("/train")
    def train(asked: Asked) -> JobState:
        """Start `auto`. On the same corpus and task, it goes on from where it stopped."""
        folder.whole(SNAPSHOTS)
        with manifest.lock, logged_notes() as notes:
            jobs.require_idle()
            text, last = snapshot(manifest, asked.task), of_task(asked.task)[-1:]
            if not last or folder.inside(last[0].snapshot).read_bytes() != text.encode():
                write_text(folder.inside(f"{SNAPSHOTS}/{next_name(folder, asked.task)}.csv"), text)
            return start(of_task(asked.task)[-1], asked.minutes, notes)

    @router.get("/trainings")
    def listed() -> list[Trained]:
        """The newest of each task, and the newest that has finished; the newest first."""
        every, job = trainings(folder), jobs.running()
        newest, finished = {x.task: x for x in every}, {x.task: x for x in every if x.is_finished}

        def described(training: Training) -> Trained:
            record, out = training.record, folder.name_of(training.out)
            is_running = job is not None and training.snapshot in job.command.split()
            return Trained(
                name=training.name,
                title=title_of(out),
                task=training.task,
                started=training.started,
                status="running"
                if is_running
                else "finished"
                if training.is_finished
                else "stopped",
                winner=record.winner,
                run=run_id(folder, training.out / "best"),
                conclusion=record.conclusion,
                minutes=record.minutes,
                left_for_time=record.left_for_time,
                can_go_on=training in of_task(training.task)[-1:],
            )

        shown = sorted({*newest.values(), *finished.values()}, key=lambda x: -x.started)
        return [*map(described, shown)]

    @router.post("/trainings/{name}/go-on")
    def go_on(name: str, asked: Minutes) -> JobState:
        """On its own snapshot: from where it stopped, or with the models that lacked time."""
        if (training := named(name)) not in of_task(training.task)[-1:]:
            raise Refusal(409, "Only the newest training of a task can go on.")
        return start(training, asked.minutes, [])

    @router.get("/trainings/{name}/report", response_class=HTMLResponse)
    def report(name: str, request: Request) -> HTMLResponse:
        """Its `report.html`, with players for the clips that the corpus still has."""
        if not (path := folder.inside(named(name).out / "report.html")).is_file():
            raise Refusal(404, "That training has no report yet.")
        clips = {link_to(manifest.utterance(row)): clip for clip, row in manifest.rows().items()}

        def served(link: re.Match[str]) -> str:
            return f'src="/api/clips/{clips.get(link[1])}/audio?{request.query_params}"'

        page = re.sub(r'src="(file:[^"]*)"', served, path.read_text(encoding="utf-8"))
        return HTMLResponse(page, headers={"content-security-policy": _NO_SCRIPTS})

    @router.post("/create")
    def create(asked: Created) -> JobState:
        """Start making a model that needs no recordings."""
        folder.inside(
            out := f"{RUNS}/{next_name(folder, 'typed-words' if asked.words else 'ready-verifier')}"
        )
        if not asked.words:
            return jobs.start("create", out, "--speakers")
        language = [f"--language={asked.language}"] * bool(asked.language)
        return jobs.start("create", out, f"--words={','.join(asked.words)}", *language)

    return router
