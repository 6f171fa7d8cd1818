"""`sorilab serve`, in a process of its own."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager


@contextmanager
def serving(path, *flags, **environment):
    """Yields the address that it prints, and the process."""
    command = [
        sys.executable,
        "-c",
        "from sorilab.cli import run; run()",
        "serve",
        path,
        "--port=0",
    ]
    how = {"stdout": subprocess.PIPE, "text": True, "env": os.environ | environment}
    with subprocess.Popen([*command, *flags], **how) as process:
        try:
            yield process.stdout.readline().strip(), process
        finally:
            process.terminate()


def ended(client):
    """The latest job, once it has."""
    while (job := client.get("/api/job").json())["status"] == "running":
        time.sleep(0.2)
    return job
