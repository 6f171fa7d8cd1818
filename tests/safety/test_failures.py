"""Failures stay small and clear."""

import errno
import io
import json
import os
import shutil
import sys
import types
from pathlib import Path
from unittest.mock import Mock

import pytest
import torch
from making import REPOSITORY, TINY, train

import sorilab as package
from sorilab import cli
from sorilab.runtime.cache import cache_root
from sorilab.runtime.recognizer import Recognizer

CALIBRATED = "format_1_calibrated/calibrated"
FULL = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def with_two(run, takes):
    """The files of ann and bob."""
    model, files = package.load(run), []
    for name, speaker in (("ann", "s07"), ("bob", "s06")):
        before = {*run.parent.rglob("enrolments/*")}
        model.enroll(name, takes(speaker))
        files += {*run.parent.rglob("enrolments/*")} - before
    return files


def test_a_speaker_who_is_removed_meanwhile_does_not_stop_another(stored, takes, clip, monkeypatch):
    _, bob = with_two(run := stored(CALIBRATED), takes)
    read = Path.read_bytes

    def read_late(path):
        if path == bob:
            bob.unlink()
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", read_late)
    assert package.load(run).identify(clip) and not bob.exists()


@pytest.mark.parametrize("damage", ["cut", "foreign", "type"])
@pytest.mark.parametrize("is_file", [False, True])
def test_a_damaged_enrolment_costs_only_its_speaker(stored, takes, clip, sorilab, damage, is_file):
    run = stored("format_1_used") / "speakers.onnx" if is_file else stored(CALIBRATED)
    _, bob = with_two(run, takes)
    before = package.load(run).verify("ann", clip, threshold=0).score
    change = {"model": "another"} if damage == "foreign" else {"voices": 7}
    if damage == "cut":
        bob.write_bytes(bob.read_bytes()[:100])
    else:
        bob.write_text(json.dumps(json.loads(bob.read_text()) | change))
    outcome = sorilab("verify", run, "ann", clip, "--json", "--threshold", "0")
    assert json.loads(outcome.out)["score"] == pytest.approx(before)
    assert (outcome := sorilab("identify", run, clip)).code == 0 and bob.name in outcome.err
    assert sorilab("verify", run, "bob", clip).refused(bob.name, "remove it")
    assert sorilab("speakers", run, "--remove", "bob").code == 0 and not bob.exists()


@pytest.mark.parametrize(
    "exhaust", [lambda: bytearray(2**60), lambda: torch.empty(2**58)], ids=["python", "torch"]
)
def test_running_out_of_memory_is_no_rejection(
    verifier, clip, sorilab, monkeypatch, tmp_path, exhaust
):
    monkeypatch.setattr(Recognizer, "verify", lambda *_, **__: exhaust())
    name = package.load(verifier).speakers()[0]
    assert sorilab("verify", verifier, name, clip).refused("Out of memory", clip.name)
    monkeypatch.setattr("sorilab.runs.system.System.bind_model", lambda *_: exhaust())
    asked = "model=hmm", "data=digits1", f"out={tmp_path}/run"
    assert sorilab("train", *TINY, *asked).refused("Out of memory")


def test_a_fault_of_the_program_is_no_rejection(monkeypatch, capsys):
    monkeypatch.setattr(cli, "main", Mock(side_effect=ZeroDivisionError))
    for name in ("signal", "gc"):
        monkeypatch.setattr(f"sorilab.runtime.cli.{name}", Mock())
    monkeypatch.setattr(sys, "stdout", io.StringIO())
    with pytest.raises(SystemExit) as stop:
        cli.run()
    assert stop.value.code == 3 and "ZeroDivisionError" in capsys.readouterr().err


def test_the_number_of_words_has_a_limit(recogniser, clip, sorilab):
    assert sorilab("recognize", recogniser, clip, "--words", 101).refused("at most 100")


def test_a_full_cache_is_named(sorilab, monkeypatch, tmp_path, voices):
    monkeypatch.setenv("SORILAB_CACHE", str(tmp_path))
    monkeypatch.setattr(Path, "write_bytes", Mock(side_effect=FULL))
    outcome = sorilab("check", voices)
    assert outcome.refused(f"cache, {cache_root()}, is full", "sorilab cache clear")


def test_a_full_disk_stops_quick_copies_only_while_it_is_full(stored, clip, sorilab, monkeypatch):
    monkeypatch.delenv("SORILAB_COPIES")
    run = stored(CALIBRATED)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", Mock(side_effect=FULL))
        assert sorilab("identify", run, clip).code == 0
    assert "Leaving" in sorilab("identify", run, clip).err and [*run.glob("*.onnx")]


@pytest.mark.parametrize("copies", ["0", "1"])
def test_a_running_command_follows_every_retraining(stored, clip, sorilab, monkeypatch, copies):
    monkeypatch.setenv("SORILAB_COPIES", copies)
    names = "format_1_outputs/auto/best", "format_1/hmm", "format_1_outputs/auto/best"
    run, seven = stored(names[0]), REPOSITORY / "tests/fixtures/format_1/synthetic_7.flac"
    first = sorilab("recognize", run, seven).out.split()[-1]

    def paths():
        for name in (*names[1:], names[1]):
            yield f"{seven}\n"
            shutil.rmtree(run)
            stored(name)
        yield f"{seven}\n"

    monkeypatch.setattr(sys, "stdin", types.SimpleNamespace(buffer=paths()))
    answers = [each.split()[-1] for each in sorilab("recognize", run, "-").out.splitlines()]
    assert first != "7" and answers == [first, "7", first, "7"]


def test_a_killed_export_leaves_no_old_metadata(recogniser, tmp_path, monkeypatch):
    (old := tmp_path / "a.onnx.json").write_text("{}")
    monkeypatch.setattr("sorilab.exporting.writing.write_text", Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        package.export(recogniser, tmp_path / "a.onnx")
    assert (tmp_path / "a.onnx").exists() and not old.exists()


def test_a_change_of_a_files_attributes_keeps_the_quick_copy(stored):
    from sorilab.commands.opening import copy_path

    before = copy_path(run := stored(CALIBRATED))
    (run / "model.ckpt").chmod(0o600)
    assert copy_path(run) == before
    os.utime(run / "model.ckpt")
    assert copy_path(run) != before


@pytest.mark.parametrize("kind", ["whisper", "wav2vec2"])
def test_an_encoder_past_the_limit_is_refused_untraced(
    checkpoints, tmp_path, sorilab, monkeypatch, kind
):
    asked = f"model=linear data=digits1 frontend={kind} frontend.checkpoint={checkpoints(kind)}"
    run = train(tmp_path / "run", f"{asked} frontend.layers=[1]")
    monkeypatch.setattr("sorilab.exporting.writing.traced", Mock(side_effect=OSError("traced")))
    whole = (checkpoints(kind) / "model.safetensors").stat().st_size
    # Only the layers in use count.
    for limit, cause in ((1000, "2 GiB"), (0.9 * whole, "traced")):
        monkeypatch.setattr("sorilab.exporting.writing.MOST_BYTES", limit, raising=False)
        assert sorilab("export", run, tmp_path / "a.onnx").refused(cause)
