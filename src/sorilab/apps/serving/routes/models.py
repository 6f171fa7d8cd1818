"""Recognising, verifying, identifying, enrolling and listening."""

import contextlib
import math
import shlex
from dataclasses import asdict
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Form, Query, UploadFile, WebSocket, WebSocketDisconnect
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse
from pydantic import BaseModel, Field

from sorilab.apps.serving.folder import Catalogue
from sorilab.apps.serving.jobs import Jobs, JobState
from sorilab.apps.serving.messages import (
    MOST_FILES,
    Label,
    Refusal,
    Upload,
    finite,
    logged_notes,
    read_upload,
)
from sorilab.runtime.audio.limits import HIGHEST_RATE, LOWEST_RATE
from sorilab.runtime.decoding.grammar import MOST_WORDS
from sorilab.runtime.errors import UserError
from sorilab.runtime.failures import explanation
from sorilab.runtime.recognizer import Summary
from sorilab.runtime.rejection import NO_VOICE

Key = Annotated[str | None, Query(description="A run's id, if a folder is served.")]
Number = Annotated[float | None, Form(allow_inf_nan=False)]
RawRate = Annotated[
    int | None, Form(ge=LOWEST_RATE, le=HIGHEST_RATE, description="Of a headerless file.")
]
_SAMPLE_TYPES = {"int16": "<i2", "float32": "<f4"}


class Told(BaseModel):
    command: str = Field(description="The same on the command line.")
    notes: list[str] = Field(description="What that would say on standard error.")


class Step(BaseModel):
    threshold: float
    probability: float | None


class Known(Told):
    kind: Literal["words", "phrases", "labels", "speakers"]
    names: list[str]
    sample_rate: int
    threshold: float | None
    enrolled: list[str] = Field(description="The names that were enrolled after training.")
    can_enrol: bool
    can_listen: bool
    steps: list[Step] = Field(description="Thresholds to choose from, with the model's own.")


class Named(Told):
    answer: str = Field(description="Empty for none of these, for no voice, and if rejected.")
    best: str | None = Field(default=None, description="This and the rest come with rejecting.")
    confidence: float | None = None
    threshold: float | None = None
    accepted: bool | None = None
    reason: str | None = None
    probability: float | None = None


class Verified(Told):
    accepted: bool
    score: float | None
    threshold: float | None
    reason: str
    llr: float | None
    undecided: bool = Field(description="Not accepted, but more speech could change that.")
    more_seconds: float


class Enrolling:
    """Of a model that is served alone, which keeps no recordings."""

    def enrol(
        self, model: Any, name: str, uploads: list[Upload], speaker: str | None, **how: bool
    ) -> None:
        model.enroll(name, [upload.recording for upload in uploads], **how)

    def remove(self, model: Any, name: str) -> None:
        model.remove(name)


def model_routes(catalogue: Catalogue, jobs: Jobs, enrolling: Enrolling) -> APIRouter:
    router = APIRouter(tags=["models"])

    def command(verb: str, key: str | None, *more: str, **flags: object) -> str:
        given = [f"--{k.replace('_', '-')}={x}" for k, x in flags.items() if x is not None]
        return shlex.join(
            ["sorilab", verb, catalogue.folder.name_of(catalogue.path(key)), *more, *given]
        )

    def known(key: str | None, notes: list[str], done: str = "") -> Known:
        summary = catalogue.model(key).summary()
        listing = "speakers" if summary.kind == "speakers" else "words"
        told = done or command(listing, key)
        return Known(command=told, notes=notes, steps=_steps(summary), **asdict(summary))

    def named(verb: str, key: str | None, audio: UploadFile, reject: bool, **flags: Any) -> Named:
        with logged_notes() as notes:
            (model := catalogue.model(key)).require("text" if verb == "recognize" else "speaker")
            heard = read_upload(audio, flags["raw_rate"]).recording
            limits = {"words": flags["words"]} if "words" in flags else {}
            told = command(verb, key, heard.name, *["--reject"] * reject, **flags)
            if not reject and flags["false_reject"] is None:
                answer = getattr(model, verb)(heard, **limits)
                reason = NO_VOICE if not answer and model.lacks_a_voice(heard) else None
                return Named(command=told, answer=answer, reason=reason, notes=notes)
            found = model.answer(heard, false_reject=flags["false_reject"], **limits)
            return Named(command=told, answer=model.named(found), notes=notes, **asdict(found))

    @router.get("/model")
    def describe(model: Key = None) -> Known:
        """What the model knows, and how it listens."""
        with logged_notes() as notes:
            return known(model, notes)

    @router.post("/recognize")
    def recognize(
        audio: UploadFile,
        reject: Annotated[bool, Form()] = False,
        false_reject: Number = None,
        words: Annotated[int | None, Form(ge=1, le=MOST_WORDS)] = None,
        raw_rate: RawRate = None,
        model: Key = None,
    ) -> Named:
        """The words of a recording."""
        flags = {"false_reject": false_reject, "words": words, "raw_rate": raw_rate}
        return named("recognize", model, audio, reject, **flags)

    @router.post("/identify")
    def identify(
        audio: UploadFile,
        reject: Annotated[bool, Form()] = False,
        false_reject: Number = None,
        raw_rate: RawRate = None,
        model: Key = None,
    ) -> Named:
        """The enrolled speaker who is most like this one."""
        return named("identify", model, audio, reject, false_reject=false_reject, raw_rate=raw_rate)

    @router.post("/verify")
    def verify(
        audio: list[UploadFile],
        name: Annotated[Label, Form()],
        false_accept: Number = None,
        threshold: Number = None,
        raw_rate: RawRate = None,
        model: Key = None,
    ) -> Verified:
        """Is this the speaker of that name? Up to 50 recordings are pooled into one claim."""
        if len(audio) > MOST_FILES:
            raise Refusal(413, f"A claim may have at most {MOST_FILES} recordings.")
        if false_accept is not None and threshold is not None:
            raise UserError("Give a threshold or a false-accept rate, but not both.")
        limits = {"false_accept": false_accept, "threshold": threshold}
        with logged_notes() as notes:
            heard = [read_upload(each, raw_rate).recording for each in audio]
            verdict = catalogue.model(model).verify(name, heard, **limits)
        given = [*(each.name for each in heard), *["--together"] * (len(heard) > 1)]
        told = command("verify", model, name, *given, raw_rate=raw_rate, **limits)
        return Verified(command=told, notes=notes, **asdict(verdict))

    @router.post("/enroll")
    def enroll(
        audio: list[UploadFile],
        name: Annotated[Label, Form()],
        replace: Annotated[bool, Form(description="Or else a known name gets 409.")] = False,
        add: Annotated[bool, Form(description="To that name's enrolment.")] = False,
        speaker: Annotated[Label | None, Form(description="Of a word, for the corpus.")] = None,
        raw_rate: RawRate = None,
        model: Key = None,
    ) -> Known:
        """Learn a speaker or a word, from up to 50 recordings. A served folder keeps them."""
        if len(audio) > MOST_FILES:
            raise Refusal(413, f"An enrolment may have at most {MOST_FILES} recordings.")
        with logged_notes() as notes:
            uploads = [read_upload(each, raw_rate) for each in audio]
            enrolling.enrol(
                catalogue.model(model), name, uploads, speaker, replace=replace, add=add
            )
        given = [*(x.recording.name for x in uploads), *["--replace"] * replace, *["--add"] * add]
        return known(model, notes, command("enroll", model, name, *given))

    @router.post("/remove")
    def remove(name: Annotated[Label, Form()], model: Key = None) -> Known:
        """Forget a speaker or a word. A served folder sets the enrolment's recordings aside."""
        with logged_notes() as notes:
            enrolling.remove(opened := catalogue.model(model), name)
        listing = "speakers" if opened.summary().kind == "speakers" else "words"
        return known(model, notes, command(listing, model, remove=name))

    def exported(key: str | None) -> str:
        path = catalogue.folder.name_of(catalogue.path(key))
        if path.lower().endswith(".onnx") and catalogue.only:
            return path
        return f"exports/{path.strip('./').replace('/', '-') or 'model'}.onnx"

    @router.post("/export")
    def export(model: Key = None) -> JobState:
        """Start writing a run as one file."""
        if (path := catalogue.path(model)).is_file():
            raise UserError("This is an exported file already.")
        catalogue.folder.whole("exports")
        run = f"./{catalogue.folder.name_of(path)}"
        return jobs.start("export", run, exported(model), *["--trust-code"] * catalogue.trust_code)

    @router.get("/export", response_class=FileResponse)
    def download(model: Key = None) -> FileResponse:
        """The file, as it was last exported."""
        if not (path := catalogue.folder.inside(exported(model))).is_file():
            raise Refusal(404, "This run has not been exported yet.")
        return FileResponse(path, filename=path.name, media_type="application/octet-stream")

    @router.websocket("/listen")
    async def listen(
        socket: WebSocket,
        rate: int | None = None,
        samples: Literal["int16", "float32"] = "int16",
        threshold: float | None = None,
        every: bool = False,
        model: Key = None,
    ) -> None:
        await socket.accept()
        with contextlib.suppress(WebSocketDisconnect):
            try:
                opened = await run_in_threadpool(catalogue.model, model)
                listener = opened.stream(rate, threshold=-math.inf if every else threshold)
                await _serve_stream(socket, listener, np.dtype(_SAMPLE_TYPES[samples]))
                await socket.close()
            except Exception as error:
                if (cause := explanation(error)) is None:
                    raise
                await socket.send_json({"error": cause})
                await socket.close(1008)

    return router


def _steps(summary: Summary) -> list[Step]:
    own, odds = summary.threshold or 0.0, summary.odds
    if odds and odds.slope > 0:
        others = [odds.confidence_at(percent / 100) for percent in range(1, 100)]
        return [Step(threshold=x, probability=odds.probability(x)) for x in sorted({own, *others})]
    others = [own + (abs(own) or 1) * step / 30 for step in range(-30, 61)]
    return [Step(threshold=threshold, probability=None) for threshold in others]


async def _serve_stream(socket: WebSocket, listener: Any, kind: np.dtype) -> None:
    """Until any text comes but `flush`. A block may end within a sample."""
    spare, is_open = b"", True
    while is_open:
        if (message := await socket.receive())["type"] == "websocket.disconnect":
            raise WebSocketDisconnect
        if message.get("text") == "flush":
            finds = await run_in_threadpool(listener.flush)
        elif is_open := message.get("bytes") is not None:
            count = len(content := spare + message["bytes"]) // kind.itemsize
            block, spare = np.frombuffer(content, kind, count), content[count * kind.itemsize :]
            finds = await run_in_threadpool(listener.feed, block)
        else:
            finds = await run_in_threadpool(listener.finish)
        for find in finds:
            await socket.send_json(finite(asdict(find)))
