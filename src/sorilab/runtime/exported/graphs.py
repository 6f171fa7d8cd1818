"""Running the graphs of an exported file: the model's own, and those attached to it."""

import threading
from typing import Any

import numpy as np

from sorilab.errors import UserError
from sorilab.runtime.exported.container import Container
from sorilab.sound.onnx_sessions import open_session
from sorilab.threads import thread_count

MODEL, OUTPUTS = "model", "outputs"
DETECTOR, ENDPOINTS, VOICEPRINT, GATE = "detector", "endpoints", "voiceprint", "gate"
# A smaller model's threads would only wait for each other.
_BYTES_WORTH_THREADS = 10_000_000


def input_at(rate: int) -> str:
    return f"samples_at_{rate}"


class Graphs:
    """Each takes mono samples, and is opened at its first use."""

    def __init__(self, container: Container) -> None:
        self.name, self._lock = container.name, threading.Lock()
        self._unopened = {x: bytes(each) for x, each in container.attachments.items()}
        model = b"".join([container.model, self._unopened.pop(OUTPUTS, b"")])
        self._sessions = {MODEL: self._opened(model)}

    def __contains__(self, graph: str) -> bool:
        return graph in self._unopened or graph in self._sessions

    def run(self, graph: str, samples: np.ndarray, **others: np.ndarray) -> dict[str, np.ndarray]:
        with self._lock:
            if graph not in self._sessions:
                self._sessions[graph] = self._opened(self._unopened[graph])
        session, names = self._sessions[graph]
        # onnxruntime's exceptions have no base class of their own.
        try:
            found = session.run(names, {"samples": np.asarray(samples, np.float32)[None]} | others)
        except Exception as error:
            cause = _brief(error)
            raise UserError(f"{self.name} cannot score {len(samples)} samples: {cause}") from None
        return dict(zip(names, found, strict=True))

    def speech_odds(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = self.run(DETECTOR, samples)
        return found["odds"], found["levels"]

    def _opened(self, model: bytes) -> tuple[Any, list[str]]:
        try:
            session = open_session(
                model, thread_count() if len(model) > _BYTES_WORTH_THREADS else 1
            )
        except Exception as error:
            raise UserError(f"onnxruntime cannot open {self.name}: {_brief(error)}") from None
        return session, [each.name for each in session.get_outputs()]


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:300]
