"""Running one `sorilab` command at a time, in a process of its own."""

import contextlib
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Literal

from pydantic import BaseModel

from sorilab.apps.serving.folder import Folder
from sorilab.apps.serving.messages import Refusal

_MOST_LINES, _SECONDS_TO_STOP = 200, 10
_RUN = "from sorilab.cli import run_for_server; run_for_server()"


class JobState(BaseModel):
    kind: str
    command: str
    status: Literal["running", "finished", "failed", "stopped"]
    seconds: float
    allowed_seconds: float | None
    notes: list[str]
    results: list[str]
    progress: list[str]


class RunningCommand:
    def __init__(self, folder: Folder, arguments: Sequence[str], seconds: float | None) -> None:
        self._arguments, self._allowed, self._is_stopped = arguments, seconds, False
        self._started, self._ended = time.monotonic(), 0.0
        self.notes: list[str] = []
        self._process = subprocess.Popen(
            # With -P, no file in the folder can stand in for a library.
            [sys.executable, "-P", "-c", _RUN, *arguments],
            cwd=folder.root,
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
        )
        self._lines = deque[str](maxlen=_MOST_LINES), deque[str](maxlen=_MOST_LINES)
        self._readers = [threading.Thread(target=self._read, args=[x], daemon=True) for x in (0, 1)]
        for reader in self._readers:
            reader.start()

    def state(self) -> JobState:
        if (code := self._process.poll()) is not None:
            for reader in self._readers:
                reader.join(1)
        ending: Literal["stopped", "failed"] = "stopped" if self._is_stopped else "failed"
        return JobState(
            kind=self._arguments[0],
            command=shlex.join(["sorilab", *self._arguments]),
            status="running" if code is None else ending if code else "finished",
            seconds=(self._ended or time.monotonic()) - self._started,
            allowed_seconds=self._allowed,
            notes=self.notes,
            results=[*self._lines[0].copy()],
            progress=[*self._lines[1].copy()],
        )

    def stop(self) -> None:
        """With any workers that it has started."""
        if self._process.poll() is not None:
            return
        self._is_stopped = True
        self._process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_SECONDS_TO_STOP)
        self._process.kill()
        with contextlib.suppress(ProcessLookupError, PermissionError, AttributeError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def _read(self, number: int) -> None:
        pipe = (self._process.stdout, self._process.stderr)[number]
        assert pipe is not None
        with pipe:
            for line in pipe:
                self._lines[number].append(line.rstrip())
        self._ended = time.monotonic()
        self._process.wait()
        assert self._process.stdin is not None
        self._process.stdin.close()


class Jobs:
    def __init__(self, folder: Folder) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._latest: RunningCommand | None = None

    def start(
        self, *arguments: str, seconds: float | None = None, notes: Sequence[str] = ()
    ) -> JobState:
        """Text from a request may only be a flag's value, as `--flag=value`, and never a path."""
        with self._lock:
            self.require_idle()
            self._latest = RunningCommand(self._folder, arguments, seconds)
            self._latest.notes += notes
            return self._latest.state()

    def running(self) -> JobState | None:
        return state if (state := self.state()) and state.status == "running" else None

    def require_idle(self) -> None:
        if state := self.running():
            raise Refusal(409, f"`sorilab {state.kind}` is still running; wait, or stop it.")

    def state(self) -> JobState | None:
        return self._latest.state() if self._latest else None

    def stop(self) -> None:
        if self._latest:
            self._latest.stop()
