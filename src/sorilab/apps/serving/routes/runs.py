"""Listing and comparing the folder's runs."""

import csv
import functools
import shlex
import threading
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from sorilab.apps.reports import sections
from sorilab.apps.reports.cards import Recordings, as_wav, recordings_of
from sorilab.apps.serving.folder import Catalogue
from sorilab.apps.serving.jobs import Jobs
from sorilab.apps.serving.messages import Refusal
from sorilab.apps.serving.trainings import RUNS, title_of
from sorilab.results.comparison import compare_runs
from sorilab.results.figures import confused_pairs
from sorilab.results.metrics import as_error, error_title
from sorilab.results.ranking import Ranking
from sorilab.results.run_folder import RunFolder
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct

_MOST_CLIPS_OF_A_CELL = 12
# Matplotlib's settings are the whole process's.
_DRAWING = threading.Lock()


class Run(BaseModel):
    id: str
    path: str
    title: str
    trouble: str = ""
    model: str = ""
    task: str = ""
    measured_on: str = ""
    metric: str = ""
    value: float | None = Field(default=None, description="An error in percent; lower is better.")
    ci_low: float | None = None
    ci_high: float | None = None
    clips: int | None = Field(default=None, description="Of the corpus, as it was then.")
    megabytes: float | None = Field(default=None, description="Without a pretrained encoder.")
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


def run_routes(catalogue: Catalogue, jobs: Jobs) -> APIRouter:
    router, folder = APIRouter(tags=["runs"]), catalogue.folder

    @router.get("/runs")
    def runs() -> list[Run]:
        """Each with its main error, and that figure's 95 % interval."""
        job, found = jobs.running(), catalogue.runs().items()
        written = [f"{x}/" for x in job.command.split() if x.startswith(RUNS)][:1] if job else []
        return [_listed(key, folder.name_of(run.path), run, written) for key, run in found]

    @router.get("/comparison")
    def comparison(run: Annotated[list[str], Query(max_length=50)]) -> Comparison:
        """Paired tests and plots. Runs of different jobs are kept apart."""
        chosen, verdicts = [*map(catalogue.run, dict.fromkeys(run))], []
        compared = compare_runs(chosen)
        for own in sections.by_job(compared, ()).values():
            titles = (_heading(folder.name_of(x.path), x) for cell in own.cells for x in cell.runs)
            title = "; ".join(distinct(titles))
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


def _listed(key: str, path: str, run: RunFolder, being_written: list[str]) -> Run:
    record, settings = run.record, run.record.get("settings", {})
    chosen = (x for x in record.get("overrides", []) if x.startswith(("frontend", "model.")))
    model = " ".join([settings.get("model", ""), *(() if run.is_created else chosen)])
    listed = Run(id=key, path=path, title=title_of(path), model=model, trouble=run.trouble)
    if record.get("status") in ("unfinished", "interrupted"):
        is_running = f"{path}/".startswith(tuple(being_written))
        listed.trouble = "It is being trained." if is_running else "It was stopped, or had no time."
    if not run.finished:
        return listed
    listed.task = record["kind"]
    if (checkpoint := run.path / "model.ckpt").exists():
        listed.is_usable, listed.megabytes = True, checkpoint.stat().st_size / 1e6
    try:
        rows = run.results()
    except UserError as error:
        return listed.model_copy(update={"trouble": str(error), "is_usable": False})
    listed.written = (run.path / "results.csv").stat().st_mtime
    if not (row := next((x for x in rows if x["metric"] in record.get("main_metrics", ())), None)):
        return listed.model_copy(update={"trouble": "It needed no training, and has no test."})
    listed.measured_on = _measured_on(run)
    listed.metric, listed.value = error_title(row["metric"]), as_error(row["metric"], row["value"])
    listed.ci_low, listed.ci_high = sorted(
        as_error(row["metric"], row[x]) for x in ("ci_low", "ci_high")
    )
    if (table := run.path / "split.csv").exists():
        with table.open(encoding="utf-8", newline="") as file:
            listed.clips = len({cells[0] for cells in csv.reader(file) if cells}) - 1
    return listed


def _measured_on(run: RunFolder) -> str:
    if "folds" in run.record:
        return "folds"
    return "validation" if run.record["settings"]["split"] == "val" else "test"


def _heading(path: str, run: RunFolder) -> str:
    return f"{title_of(path)}, on {_measured_on(run).replace('test', 'its test')}"
