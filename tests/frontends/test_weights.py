"""Where weights come from, and what happens when they cannot be had."""

import functools
import hashlib
import shutil
import threading
from dataclasses import replace
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from unittest.mock import Mock

import pytest
from making import REPOSITORY, TINY, WHISPER_TINY, made_up_checkpoint, record, train

from sorilab.commands.composing import _default_members, with_encoder
from sorilab.downloads import hub
from sorilab.downloads.weights import CAMPPLUS, SPEECH_EMBEDDING
from sorilab.runtime.errors import UserError


@pytest.fixture
def without_packages(monkeypatch, tmp_path):
    """Gives the copies that the packages had."""
    copies = {each.name: each.path() for each in (CAMPPLUS, SPEECH_EMBEDDING)}
    monkeypatch.setattr("sorilab.downloads.weights.find_spec", lambda name: None)
    monkeypatch.setenv("SORILAB_CACHE", str(tmp_path / "cache"))
    return copies


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The place of CAM++'s file on a local server, laid out as its authors' is."""
    (folder := tmp_path / "site" / CAMPPLUS.place).mkdir(parents=True)
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("SORILAB_MIRROR", f"http://127.0.0.1:{server.server_port}")
        yield folder / CAMPPLUS.name
        server.shutdown()


def test_campplus_is_downloaded_once_checked_and_listed(without_packages, served, sorilab):
    served.write_bytes(b"a page that asks to log in")
    with pytest.raises(UserError, match="another digest"):
        CAMPPLUS.path()
    assert CAMPPLUS.name not in sorilab("cache").out
    shutil.copy(without_packages[CAMPPLUS.name], served)
    assert hashlib.sha256(CAMPPLUS.path().read_bytes()).hexdigest().startswith("92f29b94e6948786")
    served.unlink()
    assert CAMPPLUS.path().is_file() and CAMPPLUS.name in sorilab("cache", "clear").out
    assert CAMPPLUS.name not in sorilab("cache", "clear", "--downloads").out


def test_a_packages_copy_is_used_only_if_its_digest_fits():
    assert "senko" in CAMPPLUS.path().parts
    with pytest.raises(UserError, match="could not be downloaded"):
        replace(CAMPPLUS, sha256="0" * 64).path()


def test_a_released_run_opens_from_the_users_folder(
    without_packages, tmp_path, sorilab, monkeypatch
):
    (stored,) = (REPOSITORY / "tests/fixtures").glob("format_1_*/pretrained")
    asked = "recognize", stored, next(stored.parent.glob("*.flac"))
    assert sorilab(*asked).refused("local-wake", "SORILAB_WEIGHTS")
    monkeypatch.setenv("SORILAB_WEIGHTS", str(tmp_path))
    (own := tmp_path / SPEECH_EMBEDDING.name).write_bytes(b"cut short")
    assert sorilab(*asked).refused("is damaged")
    shutil.copy(without_packages[own.name], own)
    assert sorilab(*asked).code == 0


@pytest.fixture
def no_hub(monkeypatch):
    monkeypatch.setattr("huggingface_hub.try_to_load_from_cache", lambda *_, **__: None)
    monkeypatch.setattr("huggingface_hub.snapshot_download", Mock(side_effect=ConnectionError))


def test_a_hub_model_is_taken_from_the_users_folder_and_checked(tmp_path, monkeypatch, request):
    fetched = hub.checkpoint_folder(WHISPER_TINY)
    request.getfixturevalue("no_hub")
    with pytest.raises(UserError, match="FOLDER/whisper-tiny"):
        hub.checkpoint_folder(WHISPER_TINY)
    monkeypatch.setenv("SORILAB_WEIGHTS", str(tmp_path))
    (own := tmp_path / "whisper-tiny").symlink_to(fetched)
    assert hub.checkpoint_folder(WHISPER_TINY) == own
    own.unlink()
    made_up_checkpoint("whisper", own)
    with pytest.raises(UserError, match="damaged, or not openai/whisper-tiny"):
        hub.checkpoint_folder(WHISPER_TINY)


def test_without_a_network_defaults_go_on_with_what_they_have(no_hub, monkeypatch):
    monkeypatch.setattr("sorilab.downloads.hub.log", log := Mock())
    auto = {"_target_": "sorilab.models.Pretrained", "encoder": "auto"}
    assert with_encoder(auto, "recognition")["encoder"] == "speech_embedding"
    assert log.warning.call_args.args[1] == "whisper"
    for task in ("recognition", "verification"):
        members = _default_members(task)
        assert members[0] == "pretrained" and "whisper" not in " ".join(members)


def test_a_run_records_its_weights_and_notices_others(tmp_path, sorilab):
    folder = made_up_checkpoint("whisper", tmp_path / "own")
    asked = f"model=linear data=digits1 frontend=whisper frontend.checkpoint={folder}"
    run = train(tmp_path / "run", asked)
    digest = hashlib.sha256((folder / "model.safetensors").read_bytes()).hexdigest()
    assert list(record(run)["weights"].values()) == [digest]
    made_up_checkpoint("whisper", folder, init_std=0.03)
    outcome = sorilab("evaluate", f"run={run}", f"out={tmp_path}/b")
    assert outcome.refused("not the encoder that this run was trained with")
    assert "already finished" not in sorilab("train", *TINY, *asked.split(), f"out={run}").err


def test_the_cache_lists_the_hubs_models(sorilab):
    hub.checkpoint_folder(WHISPER_TINY)
    assert f"{WHISPER_TINY}\t151.1 MB" in sorilab("cache").out
