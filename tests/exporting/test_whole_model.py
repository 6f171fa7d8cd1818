"""`sorilab.load` on a file, held to the same call on its run."""

import json
import shutil
from dataclasses import asdict

import numpy as np
import onnx
import pytest
import soundfile
from making import QUICK_DATA, QUICK_TCRESNET, RATE, REPOSITORY, hiss, nearly, spoken_stream, train

import sorilab as package
from sorilab import UserError
from sorilab.runtime.audio.resampling import resample

FIXTURES = REPOSITORY / "tests/fixtures"


def both(run, folder, **options):
    run = shutil.copytree(FIXTURES / run, folder / "run")
    package.export(run, folder / "a.onnx", **options)
    return package.load(run), package.load(folder / "a.onnx")


def heard(voices):
    """Clips, one of them far from its ends and at another rate, and noise."""
    clips = [
        soundfile.read(x, dtype="float32")[0] for x in sorted(voices.glob("s0[16]/[038]_2.wav"))
    ]
    padded = resample(spoken_stream(voices, "3"), RATE, 44_100)
    return [
        *((x, RATE) for x in clips),
        (np.array([padded, padded / 2]), 44_100),
        (hiss(2, 0.1), RATE),
    ]


def assert_alike(first, second):
    assert asdict(second) == nearly(asdict(first), rel=5e-3, abs=0.05)


@pytest.mark.parametrize(
    "run",
    [
        "format_1/hcnn",
        "format_1/vq_hmm",
        "format_1_variants/mlp_hmm",
        "format_1_networks/tcresnet_ctc",
        "format_1_networks/fusion",
        "format_1_listening/new_word",
        "format_1_listening/screened_hmm",
        "format_1_calibrated/calibrated",
        "format_1_own_thresholds/bounded_fusion",
        pytest.param("format_1_encoders/layer_mix", marks=pytest.mark.slow),
        pytest.param("format_1_encoders/linear", marks=pytest.mark.slow),
    ],
)
def test_a_file_answers_and_listens_as_its_run(run, tmp_path, voices):
    run, file = both(run, tmp_path)
    for clip in heard(voices):
        try:
            answer = run.answer(*clip)
        except UserError as error:
            # Of an old enrolment, whose recordings are gone.
            with pytest.raises(UserError, match=str(error).partition(",")[0]):
                file.answer(*clip)
        else:
            assert_alike(answer, file.answer(*clip))
    stream = spoken_stream(voices, "038")
    finds = [[*x.listen(stream, RATE, threshold=-1e5)] for x in (run, file)]
    for pair in zip(*finds, strict=True):
        assert_alike(*pair)


@pytest.mark.parametrize(
    "model",
    [
        "model=hmm",
        pytest.param(f"{QUICK_TCRESNET} model.epochs=12", marks=pytest.mark.slow),
        "model=fusion model.members=[hmm,vq_hmm,'hmm frontend=plp']",
    ],
)
def test_connected_words_are_decoded_within_any_grammar(model, tmp_path, voices):
    data = f"task=recognition data=digits4 {QUICK_DATA['digits4']} data.strings=12"
    run, file = both(train(tmp_path / "trained", f"{model} {data} trainer.max_epochs=4"), tmp_path)
    clips = (soundfile.read(voices / f"s01/{x}_1.wav", dtype="float32")[0] for x in "382")
    sentence = np.concatenate([*clips])
    for limits in ({}, {"words": 1}, {"words": 4}, {"phrases": ["3 8", "3 1 2", "9 9 9"]}):
        assert_alike(run.answer(sentence, RATE, **limits), file.answer(sentence, RATE, **limits))
    assert len(file.recognize(sentence, RATE, words=4).split()) == 4


def test_a_model_of_single_words_takes_a_grammar_too(recogniser, tmp_path, voices):
    run, file = both(recogniser, tmp_path)
    pair = np.concatenate([soundfile.read(voices / f"s01/{x}_1.wav")[0] for x in "38"])
    assert file.recognize(pair, RATE, words=2) == run.recognize(pair, RATE, words=2) == "3 8"
    assert_alike(*(x.answer(voices / "s01/3_1.wav", phrases=["4", "5"]) for x in (run, file)))
    with pytest.raises(UserError, match="no confidence for several"):
        file.answer(pair, RATE, words=2)
    with pytest.raises(UserError, match="too short"):
        file.recognize(pair[4000:4400], RATE)


@pytest.mark.parametrize("calibrates", [False, True])
def test_speakers_enrol_beside_the_file_as_in_the_run(calibrates, sorilab, tmp_path, voices):
    data = "data=digits1 corpus.speakers=8 corpus.takes=3 corpus.seed=1 corpus=synthetic"
    trained = train(tmp_path / "trained", f"model=linear task=verification {data}")
    if calibrates:
        package.load(trained).calibrate(voices)
    run, file = both(trained, tmp_path)
    content, gone = file.path.read_bytes(), "gone"
    for each in (run, file):
        assert sorilab("enroll", each.path, "../민수", *voices.glob("s06/*_1.wav")).code == 0
        each.enroll(gone, [*voices.glob("s07/*_1.wav")])
        assert sorilab("speakers", each.path, "--remove", gone).out.count("../민수") == 1
    assert file.speakers() == run.speakers() and gone not in file.speakers()
    for clip in heard(voices):
        for pair in zip(*(x.verify_all(*clip)[0].values() for x in (run, file)), strict=True):
            assert_alike(*pair)
    assert (
        len([*tmp_path.glob("a.sorilab/enrolments/*")]) == 1 and file.path.read_bytes() == content
    )
    assert str(voices).encode() not in content
    outcome = sorilab("export", FIXTURES / "format_1/gmm_ubm", file.path)
    assert "another run's model" in outcome.err
    assert sorilab("verify", file.path, "../민수", voices / "s06/1_2.wav").refused("another run's")


def test_a_file_may_start_with_nobody_and_keeps_its_false_accept_rate(sorilab, tmp_path, voices):
    run = package.load(shutil.copytree(FIXTURES / "format_1_embeddings/rwcnn", tmp_path / "run"))
    for name in run.speakers():
        run.remove(name)
    package.export(run, tmp_path / "a.onnx", false_accept=10)
    file = package.load(tmp_path / "a.onnx")
    assert file.speakers() == []
    for each in (run, file):
        each.enroll("new", sorted(voices.glob("s06/*_1.wav")))
    clip = voices / "s06/1_2.wav"
    assert_alike(run.verify("new", clip, false_accept=10), file.verify("new", clip))
    assert file.threshold() == run.threshold(10) != run.threshold(30)
    assert "still enrols or removes new" in sorilab("export", run.path, file.path).err


def test_each_member_hears_the_recording_at_its_own_rate(tmp_path, voices):
    asked = "model=fusion model.members=['hmm frontend.sample_rate=8000',vq_hmm] data=digits1"
    run, file = both(train(tmp_path / "trained", f"{asked} task=recognition"), tmp_path)
    # By way of 16 kHz, the top of the band would be filtered three times.
    clip = resample(spoken_stream(voices, "7"), RATE, 8000)
    clip += np.random.default_rng(0).normal(0, 0.01, len(clip)).astype("f")
    assert file.answer(clip, 8000).confidence == pytest.approx(
        run.answer(clip, 8000).confidence, abs=1e-4
    )


OWN_PARTS = """
from dataclasses import dataclass

from sorilab.models import Linear
from sorilab.tasks import Recognition

@dataclass(eq=False, kw_only=True, repr=False)
class Doubles(Linear):
    def torch_score(self, clip):
        return super().torch_score(clip).double()

@dataclass(frozen=True, kw_only=True)
class Shouted(Recognition):
    def answers(self, scorer, clips):
        return [each + "!" for each in super().answers(scorer, clips)]
"""


def test_a_users_own_answers_are_said_not_to_travel(sorilab, tmp_path, voices, workplace):
    workplace("own_parts", OWN_PARTS)
    own = "model._target_=own_parts.Doubles task._target_=own_parts.Shouted"
    run = train(tmp_path / "run", f"model=linear task=recognition data=digits1 {own}")
    outcome = sorilab("export", run, file := tmp_path / "a.onnx")
    assert outcome.code == 0 and "lacks your own `answers`" in outcome.err
    assert sorilab("recognize", file, voices / "s00/1_1.wav", "--reject").refused("cannot reject")


def test_words_enrol_beside_the_file_as_in_the_run(tmp_path, voices):
    run, file = both("format_1_listening/new_word", tmp_path)
    for each in (run, file):
        each.enroll("일곱", sorted(voices.glob("s01/7_[134].wav")))
        each.remove(each.words()[0])
    assert file.words() == run.words() and file.recognize(voices / "s01/7_2.wav") == "일곱"
    for clip in heard(voices):
        assert_alike(run.answer(*clip), file.answer(*clip))


def test_what_a_file_cannot_do_is_refused_by_name(sorilab, tmp_path, voices):
    _, file = both("format_1/gmm_ubm", tmp_path)
    clip = voices / "s00/1_1.wav"
    assert sorilab("enroll", file.path, "a", clip).refused("a.onnx cannot enrol", "model=gmm_ubm")
    assert sorilab("align", FIXTURES / "format_2_exports/words.onnx", clip).refused("cannot align")
    assert sorilab("calibrate", file.path, voices).refused("cannot calibrate")
    assert sorilab("calibrate", file.path, "--undo").refused("cannot undo")
    assert sorilab("recognize", file.path, clip).refused("knows speakers")
    assert not (tmp_path / "a.sorilab").exists()


def test_a_bad_file_gets_one_message(sorilab, tmp_path, voices):
    content, path = (FIXTURES / "format_2_exports/words.onnx").read_bytes(), tmp_path / "a.onnx"

    def outcome(content):
        path.write_bytes(content)
        return sorilab("recognize", path, voices / "s00/1_1.wav")

    for each in (b"", b"text", content[:-1], content[:20_000]):
        assert outcome(each).refused("damaged")
    for place in (5_000, content.index(b"fewest_samples") + 17, len(content) - 5_000):
        flipped = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
        assert outcome(flipped).refused("damaged")
    other = (REPOSITORY / "src/sorilab/runtime/audio/detector.onnx").read_bytes()
    assert outcome(other).refused("did not write it")
    model = onnx.load_from_string(content)
    assert outcome(model.SerializeToString()).code == 0
    next(x for x in model.metadata_props if x.key == "format_version").value = "4"
    assert outcome(model.SerializeToString()).refused("format 4", "upgrade")
    assert sorilab("recognize", tmp_path / "b.onnx", path).refused("does not exist")


def test_the_metadata_is_beside_the_file_as_json(tmp_path):
    _, file = both("format_1/coil", tmp_path)
    onnx.checker.check_model(model := onnx.load(file.path))
    inside = {x.key: x.value for x in model.metadata_props}
    expected = {k: x if k in ("task", "model") else json.loads(x) for k, x in inside.items()}
    assert json.loads((tmp_path / "a.onnx.json").read_text("utf-8")) == expected


def test_int8_shrinks_the_nets_and_reports_the_cost(sorilab, tmp_path, voices, recogniser):
    asked = "model=pretrained model.encoder=whisper model.layers=[1] trainer.max_epochs=3"
    run = train(
        tmp_path / "run",
        f"{asked} task=recognition data=digits1 corpus=folder corpus.root={voices}",
    )
    exact, small = (sorilab("export", run, tmp_path / f"{x}.onnx", *["--int8"] * x) for x in (0, 1))
    assert "validation clips, int8 changes" in small.out and "changes" not in exact.out
    assert (tmp_path / "1.onnx").stat().st_size < 0.55 * (tmp_path / "0.onnx").stat().st_size
    clips, files = (
        sorted(voices.glob("s00/*_1.wav")),
        [package.load(tmp_path / f"{x}.onnx") for x in (0, 1)],
    )
    assert sum(files[0].recognize(x) == files[1].recognize(x) for x in clips) >= 9
    with pytest.raises(UserError, match="at most 30 s"):
        files[0].recognize(spoken_stream(voices, "123" * 10), RATE)
    with pytest.raises(UserError, match="too short"):
        package.load(run).recognize(hiss(0.02, 0.1), RATE)
    assert "no net to quantise" in sorilab("export", recogniser, tmp_path / "2.onnx", "--int8").err


def test_a_file_of_format_1_opens(sorilab):
    folder = FIXTURES / "format_1_outputs"
    asked = "recognize", folder / "words.onnx", folder / "synthetic_2.wav"
    assert sorilab(*asked).out.endswith("\t2\n")
    assert sorilab(*asked, "--reject").refused("format 1", "export its run again")
    assert sorilab("enroll", asked[1], "a", asked[2]).refused("format 1")


def test_a_verifier_of_format_1_needs_a_threshold_as_it_hides_who_enrolled_later(tmp_path):
    run, file = both("format_1/coil", tmp_path, false_accept=10)
    model = onnx.load(file.path)
    kept = {
        x.key: x.value for x in model.metadata_props if x.key not in ("contents", "attachments")
    }
    onnx.helper.set_model_props(model, kept | {"format_version": "1"})
    onnx.save(model, tmp_path / "old.onnx")
    old, clip = package.load(tmp_path / "old.onnx"), FIXTURES / "format_1/synthetic_3.flac"
    assert old.identify(clip) == run.identify(clip)
    assert_alike(*(each.verify("s03", clip, threshold=0) for each in (run, old)))
    with pytest.raises(UserError, match=r"'s03' are refused.*Export its run again"):
        old.verify("s03", clip)


def test_stored_files_and_their_enrolments_open_whole():
    folder = FIXTURES / "format_2_exports"
    for name, expected in json.loads((folder / "answers.json").read_text("utf-8")).items():
        answer = package.load(folder / name).answer(FIXTURES / "format_1/synthetic_3.flac")
        assert asdict(answer) == nearly(expected | {"probability": None}, rel=1e-3, abs=1e-3)
    assert "later" in package.load(folder / "speakers.onnx").speakers()
