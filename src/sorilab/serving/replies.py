"""What every route answers with: JSON, a refusal's status, and whatever was logged meanwhile."""

import json
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel

from sorilab.errors import UserError
from sorilab.failures import explanation
from sorilab.runtime.enrolments import AlreadyEnrolled
from sorilab.terminal import log

_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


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
        problems = (f"{x['loc'][-1]}: {x['msg']}" for x in error.errors())
        return Json({"detail": "; ".join(problems)}, 422)
    if (cause := explanation(error)) is None:
        return Json({"detail": f"sorilab failed ({error!r}); its terminal says more."}, 500)
    # A lack of disk or memory is not the request's fault.
    usual = 409 if isinstance(error, AlreadyEnrolled) else 400
    status = getattr(error, "status", usual) if isinstance(error, UserError) else 507
    return Json({"detail": cause}, status)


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
