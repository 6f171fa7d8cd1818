import io
from contextlib import ExitStack

import pytest
import soundfile
from fastapi.testclient import TestClient

from sorilab.apps.serving.app import make_app


@pytest.fixture
def client_of():
    """Serves a path in this process."""
    with ExitStack() as stack:

        def client(path, host="127.0.0.1"):
            headers = {"authorization": "Bearer the-token", "host": "127.0.0.1:8765"}
            return stack.enter_context(
                TestClient(make_app(path, "the-token", host), headers=headers)
            )

        yield client


@pytest.fixture
def as_file():
    def made(samples, rate=16_000):
        soundfile.write(file := io.BytesIO(), samples, rate, format="WAV")
        return {"audio": ("take.wav", file.getvalue())}

    return made
