"""Training, and comparing the folder's runs."""

import functools
import shlex
import threading
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from sorilab.apps.reports import sections
from sorilab.apps.reports.cards import Recordings, as_wav, recordings_of
from sorilab.apps.serving.folder import Catalogue
from sorilab.apps.serving.jobs import Jobs, JobState
from sorilab.apps.serving.manifest import Manifest
from sorilab.apps.serving.messages import Refusal, logged_notes
from sorilab.results.comparison import compare_runs
from sorilab.results.figures import confused_pairs
from sorilab.results.metrics import metric_title
from sorilab.results.ranking import Ranking
from sorilab.results.run_folder import RunFolder
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct

_MOST_CLIPS_OF_A_CELL = 12
# Matplotlib's settings are the whole process's.
_DRAWING = threading.Lock()


class Training(BaseModel):
    """No setting can be given, since some name code."""

    model_config = ConfigDict(extra="forbid")
    task: Literal["recognition", "verification", "identification"]
    minutes: float = Field(5, gt=0, le=24 * 60)


class Run(BaseModel):
    id: str
    path: str
    trouble: str = ""
    model: str = ""
    task: str = ""
    measured_on: str = ""
    metric: str = ""
    value: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    n: float | None = None
    is_usable: bool = False
    written: float = 0


class Verdict(BaseModel):
    title: str
    sentences: list[str]
    p: dict[str, float | None] = Field(description="Against the best, corrected by Holm's method.")
    html: str = Field(description="The table and the plots.")


class Comparison(BaseModel):
    command: str
    verdicts: list[Verdict]
    notes: list[str]


class Cell(BaseModel):
    said: str
    heard: str
    count: int
    clips: list[str]


class Confusions(BaseModel):
    classes: list[str]
    cells: list[Cell]


def run_routes(manifest: Manifest, catalogue: Catalogue, jobs: Jobs) -> APIRouter:
    router, folder = APIRouter(tags=["runs"]), manifest.folder

    @router.post("/train")
    def train(asked: Training) -> JobState:
        """Start `auto`. On the same corpus and task, it goes on from where it stopped."""
        with logged_notes() as notes:
            snapshot = manifest.snapshot()
        folder.whole(out := f"runs/{asked.task}-{Path(snapshot).stem}")
        flags = "--task", asked.task, "--minutes", f"{asked.minutes:g}", "--out", out
        return jobs.start("auto", snapshot, *flags, seconds=60 * asked.minutes, notes=notes)

    @router.get("/runs")
    def runs() -> list[Run]:
        """Each with its main figure, and that figure's 95 % interval."""
        return [_listed(key, folder.name_of(x.path), x) for key, x in catalogue.runs().items()]

    @router.get("/comparison")
    def comparison(run: Annotated[list[str], Query(max_length=50)]) -> Comparison:
        """Paired tests and plots. Runs of different jobs are kept apart."""
        chosen, verdicts = [*map(catalogue.run, dict.fromkeys(run))], []
        compared = compare_runs(chosen)
        for title, own in sections.by_job(compared, ()).items():
            sentences = sections.verdict(systems := sections.systems_of(own))[1]
            with _DRAWING:
                html = "".join(sections.compared(own, systems, (), ()))
            verdicts.append(
                Verdict(title=title, sentences=sentences, p={**Ranking.of(systems).p}, html=html)
            )
        command = shlex.join(["sorilab", "compare", *(folder.name_of(x.path) for x in chosen)])
        return Comparison(
            command=f"{command} --format html", verdicts=verdicts, notes=compared.notes
        )

    @router.get("/runs/{run}/confusions")
    def confusions(run: str) -> Confusions:
        """What each class was taken for, with some of the clips."""
        record = (own := catalogue.run(run)).record
        if record["kind"] in ("verification", "spotting"):
            raise UserError(f"A run of {record['kind']} has no confusion matrix.")
        scores, clips = own.scores(next(iter(record["trials"]))), defaultdict(list)
        by_words = record["kind"] == "recognition" and "phrases" not in record
        for name, pair in confused_pairs(scores, by_words):
            clips[pair].append(name)
        cells = [
            Cell(said=said, heard=heard, count=len(x), clips=x[:_MOST_CLIPS_OF_A_CELL])
            for (said, heard), x in clips.items()
        ]
        return Confusions(classes=distinct(x for pair in clips for x in pair), cells=cells)

    @functools.lru_cache(maxsize=4)
    def recordings(path: Path) -> Recordings:
        return recordings_of(RunFolder(path), folder.inside)

    @router.get("/runs/{run}/audio", response_class=Response)
    def audio(run: str, clip: str) -> Response:
        """One of its test's clips, by its name in `scores.csv`, as a WAV file."""
        known = recordings(catalogue.run(run).path)
        # A long recording of noise was tested in pieces.
        if not (found := known.get(clip) or known.get(clip.rpartition("@")[0])):
            raise Refusal(404, "This audio was made for the test, or is gone.")
        sound = replace(found, path=folder.inside(found.path)).read()
        return Response(as_wav(sound), media_type="audio/wav")

    return router


def _listed(key: str, path: str, run: RunFolder) -> Run:
    if not run.finished:
        return Run(id=key, path=path, trouble=run.trouble)
    record, settings = run.record, run.record["settings"]
    if run.is_created:
        known = {"model": settings["model"], "task": record["kind"]}
        return Run(id=key, path=path, is_usable=True, trouble=run.trouble, **known)
    try:
        row = next(each for each in run.results() if each["metric"] in record["main_metrics"])
    except UserError as error:
        return Run(id=key, path=path, trouble=str(error))
    chosen = (x for x in record["overrides"] if x.startswith(("frontend", "model.")))
    split = "validation" if settings["split"] == "val" else "test"
    return Run(
        id=key,
        path=path,
        model=" ".join([settings["model"], *chosen]),
        task=record["kind"],
        measured_on="folds" if "folds" in record else split,
        is_usable=(run.path / "model.ckpt").exists(),
        written=(run.path / "results.csv").stat().st_mtime,
        **{x: row[x] for x in ("value", "ci_low", "ci_high", "n")},
        metric=metric_title(row["metric"]),
    )
