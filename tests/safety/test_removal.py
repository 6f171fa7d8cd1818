"""A removed voice is in no file, and nothing else is destroyed unasked."""

import base64
import shutil
import threading

import numpy as np
import pytest
from making import manifest, train, voice_rows

import sorilab as package
from sorilab import UserError
from sorilab.runtime.cache import cache_root
from sorilab.runtime.state import from_json
from sorilab.stored.checkpoint import load_checkpoint, save_checkpoint

CALIBRATED = "format_1_calibrated/calibrated"


def holders(voice, *folders):
    """The files in which a speaker's largest array lies, byte for byte or as JSON holds it."""
    arrays = [x for x in voice.values() if isinstance(x, np.ndarray)]
    content = max(arrays, key=np.size).tobytes()
    files = (x for folder in folders for x in folder.rglob("*") if x.is_file())
    forms = content, base64.b64encode(content)
    return [each for each in files if any(form in each.read_bytes() for form in forms)]


def test_a_quick_copy_moves_and_dies_with_its_run(stored, tmp_path, monkeypatch, sorilab, takes):
    monkeypatch.delenv("SORILAB_COPIES")
    monkeypatch.setenv("SORILAB_CACHE", str(cache := tmp_path / "cache"))
    (old := cache / "copies" / ("a" * 24) / f"{'b' * 24}.onnx").parent.mkdir(parents=True)
    old.touch()
    sorilab("enroll", run := stored(CALIBRATED), "ann", *takes("s07"))
    sorilab("verify", run, "ann", takes("s07")[0])
    assert not [*cache.rglob("*.onnx")] and len([*run.glob("*.onnx")]) == 1
    run = shutil.move(run, tmp_path / "moved")
    assert "Leaving" not in sorilab("verify", run, "ann", takes("s07")[0]).err
    assert sorilab("speakers", run, "--remove", "ann").code == 0
    assert not [*tmp_path.rglob("*.onnx")]


def test_no_copy_brings_back_a_voice_that_is_removed_while_it_is_made(
    stored, monkeypatch, sorilab, takes
):
    from sorilab.exporting import writing

    monkeypatch.delenv("SORILAB_COPIES")
    (model := package.load(run := stored(CALIBRATED))).enroll("ann", takes("s07"))
    check = writing.checked_difference
    monkeypatch.setattr(writing, "checked_difference", lambda *x: model.remove("ann") or check(*x))
    assert "Leaving" in sorilab("identify", run, takes("s07")[0]).err
    assert "ann" not in model.speakers() and not [*run.glob(".quick*")]


def test_the_scratch_of_a_killed_enrolment_goes_too(stored, takes):
    before = {*(run := stored(CALIBRATED)).glob("enrolments/*")}
    (model := package.load(run)).enroll("ann", takes("s07"))
    (file,) = {*run.glob("enrolments/*")} - before
    voice = from_json(shutil.copy(file, file.with_name(f".{'0' * 32}.part")).read_bytes())["state"]
    assert len(holders(voice, run)) == 2
    model.remove("ann")
    assert not holders(voice, run)


def test_a_runs_own_speaker_is_erased_and_the_others_are_as_they_were(tmp_path, sorilab, clip):
    run = train(tmp_path / "run", "model=gmm_ubm data=digits4 data.strings=3")
    (classes,) = load_checkpoint(run / "model.ckpt")["enrolments"].values()
    name, *others = (opened := package.load(run)).speakers()
    scores = [opened.verify(each, clip).score for each in others]
    assert holders(classes[name], run) == [run / "model.ckpt"]
    assert sorilab("speakers", run, "--remove", name).out.split() == others == opened.speakers()
    assert not holders(classes[name], run)
    assert [package.load(run).verify(each, clip).score for each in others] == scores
    again = package.evaluate(run, out=tmp_path / "again").results.set_index("metric")["value"]
    assert again["eer"] == opened.results.set_index("metric")["value"]["eer"]


def test_a_speaker_whom_an_earlier_release_hid_can_be_erased(stored):
    run = stored("format_1/gmm_ubm")
    name = next(iter(own := (model := package.load(run))._speakers.enrolments.trained))
    voice = own[name].state
    model._speakers.enrolments.put(name, None)
    package.load(run).remove(name)
    assert not holders(voice, run)


def test_a_voice_that_cannot_be_erased_is_refused_with_the_cure(
    stored, tmp_path, sorilab, voices, takes
):
    file = stored("format_1_used", "used") / "speakers.onnx"
    assert sorilab("speakers", file, "--remove", "s04").refused("inside speakers.onnx", "export")
    assert "s04" in package.load(file).speakers()

    rows = voice_rows(voices, lambda speaker, take: "test" if take == 4 else "train")
    table = manifest(tmp_path / "all.csv", rows)
    asked = f"model=gmm_ubm task=identification data=as_is corpus=manifest corpus.root={table}"
    run = train(tmp_path / "trained", asked)
    assert sorilab("speakers", run, "--remove", "s01").refused("Train it again without")

    (model := package.load(stored(CALIBRATED))).enroll("s07", takes("s07"))
    model.calibrate(manifest(tmp_path / "local.csv", voice_rows(voices, digits="01234")[40:]))
    assert sorilab("speakers", model.path, "--remove", "s07").refused("--undo")
    model.undo_calibration()
    assert "s07" not in sorilab("speakers", model.path, "--remove", "s07").out


def test_a_replaced_enrolment_leaves_a_stored_calibration(stored, takes):
    model = package.load(run := stored(CALIBRATED))
    model.enroll("ann", takes("s07"))
    # As the last release left one who had enrolled before it calibrated.
    content, own = load_checkpoint(path := max(run.glob("calibrations/*"))), model._speakers
    voice = {"state": {"mean": np.random.default_rng(0).normal(size=64).astype("f")}}
    content["voices"][own.enrolments.get("ann").id] = voice
    save_checkpoint(path, content | {"format_version": 1})
    assert holders(voice["state"], run)
    model.enroll("ann", takes("s06"), replace=True)
    assert not holders(voice["state"], run)


@pytest.mark.parametrize("name", [CALIBRATED, "format_1_used", "format_1_listening/new_word"])
def test_a_known_name_is_enrolled_again_only_on_request(stored, sorilab, takes, name):
    folder = stored(name)
    model = folder / "speakers.onnx" if name == "format_1_used" else folder

    def contents():
        return {x: x.read_bytes() for x in folder.rglob("enrolments/*")}

    assert sorilab("enroll", model, "Ann", *takes("s07")).code == 0
    first, own = contents(), package.load(model).summary().names[0]
    for known in ("Ann", own):
        assert sorilab("enroll", model, known, *takes("s06")).refused("--replace")
    assert contents() == first
    assert sorilab("enroll", model, "Ann", *takes("s06"), "--replace").code == 0
    assert contents() != first and contents().keys() == first.keys()


def test_of_two_enrolments_of_one_name_at_once_one_is_refused(stored, takes):
    run, refused = stored(CALIBRATED), []

    def enrol(model, speaker):
        try:
            model.enroll("ann", takes(speaker))
        except UserError:
            refused.append(speaker)

    both = [threading.Thread(target=enrol, args=(package.load(run), x)) for x in ("s06", "s07")]
    for step in ("start", "join"):
        for each in both:
            getattr(each, step)()
    (kept,) = {"s06", "s07"} - {*refused}
    assert package.load(run).files_of("ann") == [*map(str, takes(kept))]


def test_clearing_the_cache_deletes_all_that_sorilab_made_and_nothing_else(
    tmp_path, monkeypatch, sorilab, voices
):
    monkeypatch.setenv("SORILAB_CACHE", str(tmp_path / "cache"))
    names = "features/a.npy speech/ann/1.wav synthetic/1.wav corpora/fsdd/a.wav weights/a.json"
    own = {cache_root() / each for each in [*names.split(), "kernels/k.cu", "archives/a.zip"]}
    for each in own:
        each.parent.mkdir(parents=True, exist_ok=True)
        each.write_text("mine")
    archive = shutil.make_archive(tmp_path / "voices", "zip", voices)
    assert sorilab("check", archive).code == 0
    train(
        tmp_path / "run", "model=hmm data=digits1 corpus=synthetic corpus.speakers=4 corpus.takes=2"
    )
    made = {
        x.relative_to(cache_root()).parts[0]
        for x in cache_root().rglob("*")
        if x.is_file() and x not in own
    }
    assert made >= {"archives", "facts", "features", "speech", "synthetic"}
    assert sorilab("cache", "clear", "--downloads").code == 0
    assert {x for x in cache_root().rglob("*") if x.is_file() or not any(x.iterdir())} == own
