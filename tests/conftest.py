import os
import socket
from pathlib import Path

import pytest
from making import Outcome, train, voices_folder

from sorilab.cli import main


@pytest.fixture(scope="session", autouse=True)
def own_cache_and_no_network(tmp_path_factory):
    """Downloads are sent to a port of our own on which nothing listens."""
    base = tmp_path_factory.getbasetemp()
    shared_by_workers = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        patch.setenv("SORILAB_CACHE", str(shared_by_workers / "cache"))
        patch.setenv("SORILAB_MIRROR", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        patch.setenv("NO_PROXY", "127.0.0.1")
        yield


@pytest.fixture(scope="session")
def shared():
    default = Path(__file__).parents[2] / "shared"
    folder = Path(os.environ.get("SORILAB_SHARED", default)).resolve()
    if not folder.is_dir():
        pytest.skip(f"needs the real corpora and references; set SORILAB_SHARED (now {folder})")
    return folder


@pytest.fixture
def sorilab(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        code = main([str(each) for each in arguments])
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def voices(tmp_path_factory):
    """Synthetic digits as plain files: <speaker>/<digit>_<take>.wav, 8 speakers and 4 takes."""
    return voices_folder(tmp_path_factory.mktemp("voices"))


@pytest.fixture(scope="session")
def verifier(tmp_path_factory):
    return train(
        tmp_path_factory.mktemp("verifier"), "model=coil_tuned data=digits4 data.strings=8"
    )


@pytest.fixture(scope="session")
def recogniser(tmp_path_factory):
    return train(tmp_path_factory.mktemp("recogniser"), "model=hmm data=digits1")
