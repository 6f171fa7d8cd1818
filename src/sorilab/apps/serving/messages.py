"""What comes with a request, and what every route answers with."""

import json
import logging
import math
import re
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from fastapi import Request, Response, UploadFile
from fastapi.exceptions import RequestValidationError
from pydantic import AfterValidator, BaseModel, Field

from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.audio.reading import AUDIO_ENDINGS, HEADERLESS_ENDINGS, read_sound
from sorilab.runtime.enrolments import AlreadyEnrolled
from sorilab.runtime.errors import UserError
from sorilab.runtime.failures import explanation
from sorilab.runtime.recordings import held_recording
from sorilab.runtime.terminal import log, printable

_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)
MOST_FILES, MOST_LETTERS = 50, 200


class Problem(BaseModel):
    detail: str


class Refusal(UserError):
    """A mistake that has a status of its own. Any other is 400."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Json(Response):
    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return json.dumps(finite(content)).encode()


def finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return [*map(finite, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


async def explained(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        return Json({"detail": " ".join(map(_in_plain_words, error.errors()))}, 422)
    if (cause := explanation(error)) is None:
        return Json({"detail": f"sorilab failed ({error!r}); its terminal says more."}, 500)
    # A lack of disk or memory is not the request's fault.
    usual = 409 if isinstance(error, AlreadyEnrolled) else 400
    status = getattr(error, "status", usual) if isinstance(error, UserError) else 507
    return Json({"detail": cause}, status)


def _in_plain_words(problem: dict[str, Any]) -> str:
    field = next((part for part in reversed(problem["loc"]) if isinstance(part, str)), "request")
    if problem["type"] == "missing":
        return f"The {field} is missing."
    if problem["type"] == "value_error":
        return f"The {field} {problem['ctx']['error']}."
    return f"The {field} {re.sub(r'^(Input|String|List) ', '', problem['msg'])}."


@contextmanager
def logged_notes() -> Iterator[list[str]]:
    """What the command line would have said on standard error, in this thread."""
    log.addFilter(_note)
    token = _NOTES.set(notes := list[str]())
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def _note(record: logging.LogRecord) -> bool:
    if (notes := _NOTES.get()) is not None and record.levelno >= logging.INFO:
        notes.append(record.getMessage())
    return True


def _as_label(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFC", text).split())
    if not text:
        raise ValueError("is empty; type one")
    if printable(text) != text:
        raise ValueError("has a character that cannot be shown; type it again")
    return text


Label = Annotated[str, Field(max_length=MOST_LETTERS), AfterValidator(_as_label)]
"""A word, or the name of a speaker or a session."""


class Upload(NamedTuple):
    recording: Utterance
    content: bytes
    ending: str
    """One of our own, since no part of a name that is sent may become a path."""


def read_upload(file: UploadFile, raw_rate: int | None = None) -> Upload:
    """It is read, or refused, as the command line would a file of that name."""
    name, content = printable(file.filename or "audio")[:MOST_LETTERS], file.file.read()
    ending = next(
        (x for x in (*AUDIO_ENDINGS, *HEADERLESS_ENDINGS) if name.lower().endswith(x)), ".wav"
    )
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, f"upload{ending}")).write_bytes(content)
        try:
            sound = read_sound(path, raw_rate=raw_rate)
        except UserError as error:
            raise UserError(str(error).replace(str(path), name)) from None
    return Upload(held_recording(sound, name), content, ending)
