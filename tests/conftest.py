import functools
import gc
import importlib
import os
import socket
import sys
import textwrap
from pathlib import Path
from unittest.mock import Mock

import optuna
import pytest
from making import (
    SPOTTER,
    WHISPER_TINY,
    Outcome,
    made_up_checkpoint,
    manifest,
    train,
    voice_rows,
    voices_folder,
)

from sorilab.cli import main
from sorilab.downloads import hub
from sorilab.models import pretrained

pytest_plugins = ["sharing"]

OFFLINE = {
    "GLOO_SOCKET_IFNAME": "lo",
    "WANDB_MODE": "offline",
}


@pytest.fixture(scope="session", autouse=True)
def own_cache_and_no_network(tmp_path_factory):
    """Downloads, but for Hugging Face's, are sent to a port of our own on which nothing listens."""
    base = tmp_path_factory.getbasetemp()
    shared_by_workers = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        patch.setenv("SORILAB_CACHE", str(shared_by_workers / "cache"))
        patch.setenv("XDG_STATE_HOME", str(shared_by_workers / "state"))
        patch.setenv("SORILAB_MIRROR", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        # Every command on a new run would export it.
        patch.setenv("SORILAB_COPIES", "0")
        patch.setenv("NO_PROXY", "127.0.0.1")
        for name, value in OFFLINE.items():
            patch.setenv(name, value)
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        patch.delenv("SORILAB_WEIGHTS", raising=False)
        for name in ("CACHE", "CONFIG", "DATA"):
            patch.setenv(f"WANDB_{name}_DIR", str(base / "wandb"))
        yield


@pytest.fixture(scope="session", autouse=True)
def whisper_is_tiny(session_patch):
    """The default size takes three times as long."""
    fetch, tiny = hub._from_hub, {hub.WHISPER: WHISPER_TINY}
    session_patch.setattr(hub, "_from_hub", lambda x, commit: fetch(tiny.get(x, x), commit))
    session_patch.setitem(hub._PINNED, hub.WHISPER, hub._PINNED[WHISPER_TINY])


@pytest.fixture(scope="session")
def checkpoints(tmp_path_factory):
    """Gives the folder of a very small encoder of some kind, with random weights."""
    return functools.cache(lambda kind: made_up_checkpoint(kind, tmp_path_factory.mktemp(kind)))


@pytest.fixture(scope="session", autouse=True)
def rare_garbage_collection():
    """As in `cli.run`: looking through all that torch imported would take a tenth of the time."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


@pytest.fixture(scope="session", autouse=True)
def few_made_up_words(session_patch):
    """The usual number makes the smallest `pretrained` take a minute. Returns that number."""
    usual = pretrained._MOST_LESSONS
    session_patch.setattr(pretrained, "_MOST_LESSONS", 24)
    return usual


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


@pytest.fixture(autouse=True)
def no_figures(request, monkeypatch):
    """They would take a third of a tiny run. The `verifier` and the `recogniser` have theirs."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr("sorilab.runs.reporting.figures", Mock())


@pytest.fixture(autouse=True, scope="session")
def quiet_optuna():
    """Its handler would keep writing to the captured stream of an earlier test."""
    optuna.logging.disable_default_handler()


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    """An empty working folder. Returns a function that writes one of the user's modules there."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    written = set()

    def write(name, code):
        (tmp_path / f"{name}.py").write_text(textwrap.dedent(code))
        written.add(name)
        for each in written:
            sys.modules.pop(each, None)
        importlib.invalidate_caches()

    yield write
    for name in written:
        sys.modules.pop(name, None)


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


@pytest.fixture(scope="session")
def spotting_lists(voices, tmp_path_factory):
    """Manifests of three digits as the phrases, and of the others as other speech."""
    folder = tmp_path_factory.mktemp("spotting")
    parts = {"phrases": "038", "speech": "125679"}
    return [manifest(folder / f"{x}.csv", voice_rows(voices, digits=parts[x])) for x in parts]


@pytest.fixture(scope="session")
def spotter(spotting_lists, tmp_path_factory):
    settings = f"{SPOTTER.format(*spotting_lists)} task=spotting model=hmm"
    return train(tmp_path_factory.mktemp("spotter"), settings)
