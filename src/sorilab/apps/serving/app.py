"""The routes for a folder, a run or an exported file, behind one check of access."""

import mimetypes
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, Literal

from fastapi import APIRouter, FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from filelock import FileLock, Timeout
from pydantic import BaseModel

from sorilab.apps.serving.access import ASSETS, MOST_BYTES, Access
from sorilab.apps.serving.folder import Catalogue, Folder
from sorilab.apps.serving.jobs import Jobs, JobState
from sorilab.apps.serving.messages import Json, Problem, explained
from sorilab.apps.serving.routes.models import Enrolling, model_routes
from sorilab.runtime import __version__
from sorilab.runtime.audio.limits import MOST_SECONDS
from sorilab.runtime.errors import UserError
from sorilab.runtime.exported.model import names_exported_file

_PAGE = Path(__file__).with_name("page")
# The last is answered too, and then raised again, so that the terminal has its traceback.
_EXPLAINED = UserError, OSError, MemoryError, RequestValidationError, Exception
_DESCRIPTION = f"""A request may have {MOST_BYTES >> 20} MB, and a recording {MOST_SECONDS} s.

To stream, open a WebSocket at `/api/listen?token=…&rate=16000`, and send mono little-endian samples
as binary messages: `int16`, or with `&samples=float32`. Each find comes back as JSON, with `start`,
`end`, `word`, `confidence` and `probability`. The text `flush` asks for an answer now, and any
other ends the stream. `&threshold=` replaces the model's own, and `&every=true` gives every
utterance. A mistake comes back as `error`."""


class Served(BaseModel):
    kind: Literal["folder", "run", "file"]
    path: str


def make_app(path: Path, token: str, host: str = "127.0.0.1", trust_code: bool = False) -> FastAPI:
    """`path` is a run, an exported file, a folder to work in, or that folder's manifest."""
    path = path.expanduser().resolve()
    if not path.exists() and path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".json", ".jsonl"):
        raise UserError(f"{path} does not exist.")
    is_exported = names_exported_file(path)
    kind: Any = "file" if is_exported else "run" if (path / "run.json").exists() else "folder"
    folder = Folder(path.parent if is_exported or path.is_file() else path)
    catalogue = Catalogue(folder, None if kind == "folder" else path, trust_code)
    jobs = Jobs(folder)
    routers, locks = [_job_routes(jobs)], []
    if kind == "folder":
        locks.append(_locked(folder))
        routers += _folder_routes(catalogue, jobs, path if path.is_file() else None)
    else:
        catalogue.model(None)
        routers.append(model_routes(catalogue, jobs, Enrolling()))

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        yield
        jobs.stop()
        for lock in locks:
            lock.release()

    app = FastAPI(
        title="sorilab",
        version=__version__,
        description=_DESCRIPTION,
        # Those pages would fetch their scripts from the network.
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
        default_response_class=Json,
        responses={"4XX": {"model": Problem}},
        exception_handlers=dict.fromkeys(_EXPLAINED, explained),
    )
    for router in routers:
        app.include_router(router, prefix="/api")

    @app.get("/api/served")
    def served() -> Served:
        """What is being served. Commands are for its folder."""
        return Served(kind=kind, path=str(path if is_exported else folder.root))

    @app.get("/", include_in_schema=False)
    def page() -> FileResponse:
        return FileResponse(_PAGE / "index.html", media_type="text/html")

    # Windows takes these from its registry, where an editor may have made them plain text.
    for ending, media_type in ((".js", "text/javascript"), (".css", "text/css")):
        mimetypes.add_type(media_type, ending)
    app.mount(ASSETS.rstrip("/"), StaticFiles(directory=_PAGE))
    app.add_middleware(Access, token=token, host=host)
    described = app.openapi()
    described["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    described["security"] = [{"token": []}]
    return app


def _locked(folder: Folder) -> FileLock:
    folder.root.mkdir(parents=True, exist_ok=True)
    try:
        (lock := FileLock(folder.inside(".serving.lock"), thread_local=False)).acquire(
            blocking=False
        )
    except Timeout:
        raise UserError(f"{folder.root} is being served already.") from None
    return lock


def _folder_routes(catalogue: Catalogue, jobs: Jobs, source: Path | None) -> list[APIRouter]:
    # Serving one model needs none of their libraries.
    from sorilab.apps.serving.decisions import Decisions
    from sorilab.apps.serving.enrolling import EnrollingInCorpus
    from sorilab.apps.serving.manifest import Manifest
    from sorilab.apps.serving.routes.corpus import corpus_routes
    from sorilab.apps.serving.routes.recording import recording_routes
    from sorilab.apps.serving.routes.review import review_routes
    from sorilab.apps.serving.routes.runs import run_routes
    from sorilab.apps.serving.routes.training import training_routes

    decisions = Decisions(manifest := Manifest(catalogue.folder, source))
    return [
        model_routes(catalogue, jobs, EnrollingInCorpus(decisions)),
        recording_routes(decisions),
        corpus_routes(decisions),
        review_routes(decisions, jobs),
        training_routes(manifest, jobs),
        run_routes(catalogue, jobs),
    ]


def _job_routes(jobs: Jobs) -> APIRouter:
    router = APIRouter(tags=["jobs"])

    @router.get("/job")
    def job() -> JobState | None:
        """The latest command that was started."""
        return jobs.state()

    @router.post("/job/stop")
    def stop() -> JobState | None:
        """Stop it, and wait until it has."""
        jobs.stop()
        return jobs.state()

    return router
