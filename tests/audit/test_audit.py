"""Faults of every kind are put into synthetic voices, and must be found."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats
import soundfile
from making import RATE, hiss, manifest, record, train, voice_rows

from sorilab.apps.audit.voices import _held_out_scores, wrong_speakers
from sorilab.cli import main
from sorilab.corpora import read_fsdd, read_manifest
from sorilab.corpora.inspection import usable_corpus
from sorilab.results.findings import SAME_VOICE, WRONG_TEXT, Audit, Finding


@pytest.fixture(scope="module")
def spoilt(voices, tmp_path_factory):
    folder, rows = shutil.copytree(voices, tmp_path_factory.mktemp("spoilt") / "c"), {}
    for path in sorted(folder.glob("*/[0-5]_*.wav")):
        speaker, digit, name = (
            path.parent.name,
            int(path.name[0]),
            f"{path.parent.name}/{path.name}",
        )
        text = (digit + 1) % 6 if speaker == "s03" else digit
        doubled = speaker == "s05" and path.stem[-1] in "24"
        rows[name] = [
            name,
            "s55" if doubled else speaker,
            text,
            "test" if speaker == "s07" else "train",
        ]
    rows["s00/1_1.wav"][2], rows["s01/3_2.wav"][1] = 4, "s06"
    loud, late, copied = (soundfile.read(folder / f"s02/{x}_1.wav")[0] for x in "013")
    soundfile.write(folder / "s02/0_1.wav", np.clip(8 * loud / np.abs(loud).max(), -1, 1), RATE)
    soundfile.write(folder / "s02/1_1.wav", late[np.abs(late).argmax() - 200 :], RATE)
    soundfile.write(folder / "s02/2_1.wav", hiss(0.8, 0.01), RATE)
    soundfile.write(
        folder / "copy.mp3", scipy.signal.resample_poly(copied[77:] / 2, 3, 1), 3 * RATE
    )
    table = manifest(folder / "m.csv", [*rows.values(), ["copy.mp3", "s02", 3, "test"]])
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    outputs = ["--out", "../found.csv", "--fixed", "../fixed.csv", "--report", "../page.html"]
    assert main(["audit", str(table), *(str(folder / x) if "." in x else x for x in outputs)]) == 0
    assert before == {path: path.read_bytes() for path in folder.rglob("*.*")}
    return folder


@pytest.mark.slow
def test_each_kind_of_fault_is_found_and_little_else(spoilt):
    found = pd.read_csv(spoilt.parent / "found.csv", dtype=str, keep_default_na=False)
    assert list(found) == ["path", "finding", "suggestion", "score"]
    rows = set(map(tuple, found.to_numpy()[:, :3]))
    assert rows >= {
        ("s00/1_1.wav", "wrong text", "1"),
        ("s03/0_1.wav", "wrong text", "0"),
        ("s01/3_2.wav", "wrong speaker", "s01"),
        ("s05/0_2.wav", "same voice", "s05"),
        ("copy.mp3", "near-duplicate across splits", "s02/3_1.wav"),
        ("s02/0_1.wav", "clipped", ""),
        ("s02/1_1.wav", "cut off", ""),
        ("s02/2_1.wav", "no speech", ""),
    }
    sound = found["finding"][found["path"].str.match("s0[46]")]
    assert set(sound) <= {"wrong speaker"} and len(sound) < 48 / 6
    # s07 and s05 are sibling voices of eSpeak NG. They may be doubted, but less than a true double.
    doubles = found[found["finding"] == SAME_VOICE].astype({"score": float})
    assert doubles["path"][doubles["score"] > 0.7].str.startswith("s05").all()
    assert "clips sound like the previous word" in (spoilt.parent / "page.html").read_text()


def test_the_fixed_manifest_keeps_every_clip_and_its_runs_say_model_labelled(spoilt, tmp_path):
    fixed = read_manifest(spoilt.parent / "fixed.csv")
    assert len(fixed.utterances) == 193 and not fixed.problems and not fixed.notes
    shifted = [each for each in fixed.utterances if each.speaker == "s03"]
    assert sum(each.text == each.path.name[0] and each.model_labelled for each in shifted) >= 22
    text = (spoilt.parent / "fixed.csv").read_text()
    (table := spoilt.parent / "kept.csv").write_text(text[: text.index("c/copy.mp3")])
    run = train(tmp_path, f"model=hmm data=as_is corpus=manifest corpus.root={table}")
    assert "model-labelled" in record(run)["audio"]["test"]


def test_no_file_of_the_user_s_is_written_over(spoilt, sorilab):
    assert sorilab("audit", spoilt / "m.csv", "--fixed", spoilt / "m.csv").refused("of their own")
    for flag in ("--out", "--fixed", "--report"):
        assert sorilab("audit", spoilt / "m.csv", flag, spoilt / "copy.mp3").refused(
            "already there"
        )


def test_a_run_points_at_a_speaker_with_far_more_errors(spoilt, sorilab, tmp_path):
    command = f"train model=hmm data=as_is data.folds=2 corpus=manifest corpus.root={spoilt}/m.csv"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OMP_NUM_THREADS", "1")
        outcome = sorilab(*command.split(), f"out={tmp_path}")
    assert (
        "s03 has" in outcome.err and "sorilab audit" in outcome.err and "s04 has" not in outcome.err
    )


def test_a_pattern_is_told_as_one_finding():
    shifted = [Finding(f"k/{n}", "k", "abc"[n % 3], WRONG_TEXT, "bca"[n % 3], 1) for n in range(9)]
    found = Audit(
        [*shifted, Finding("j/1", "j", "a", WRONG_TEXT, "c", 1)],
        {"k": 10, "j": 10},
        list("abc"),
        [],
    )
    assert found.sentences() == [
        "k: 9 of 10 clips sound like the next word",
        "1 clip(s) sound like another text: j/1 (c)",
    ]


def test_what_cannot_be_checked_is_said(voices, tmp_path, sorilab):
    table = manifest(tmp_path / "m.csv", [(x, "ann", "", "") for x in voices.glob("s00/0_*")])
    outcome = sorilab("audit", table)
    assert (
        outcome.code == 0 and "Texts were not" in outcome.out and "Voices were not" in outcome.out
    )


def test_an_unusual_voice_among_few_is_not_taken_for_another(shared):
    corpus = usable_corpus(read_fsdd(str(shared / "corpora/fsdd")))
    few = [each for each in corpus.utterances if int(each.take) < 5]
    stray = replace(next(each for each in few if each.speaker == "theo"), speaker="lucas")
    found = wrong_speakers([stray if each.name == stray.name else each for each in few], [])
    assert [each.suggestion for each in found if each.speaker == "lucas"] == ["theo"]
    assert len(found) <= 2


def test_a_mended_corpus_of_one_label_keeps_its_words(tmp_path, sorilab, voices):
    rows = [(path, text) for path, _, text, _ in voice_rows(voices)]
    table = manifest(tmp_path / "m.csv", rows, "path,label")
    for _ in range(2):
        assert sorilab("audit", table, "--fixed", tmp_path / "fixed.csv").code == 0
    mended = read_manifest(tmp_path / "fixed.csv")
    assert mended.speakers_may_be_words
    kept = {x.path.resolve(): x.speaker for x in mended.utterances if not x.model_labelled}
    assert len(kept) > 90 and kept.items() <= {x.resolve(): text for x, text in rows}.items()


@pytest.mark.parametrize(
    ("names", "digits"),
    [("george jackson nicolas theo", "01234"), ("jackson lucas yweweler", "56789")],
)
def test_few_speakers_are_not_taken_for_one_and_a_double_is_found(shared, names, digits):
    corpus = usable_corpus(read_fsdd(str(shared / "corpora/fsdd")))
    few = [
        x for x in corpus.utterances if x.speaker in names and x.text in digits and int(x.take) < 5
    ]
    found = wrong_speakers(few, [])
    assert len(found) <= 2 and SAME_VOICE not in {each.kind for each in found}
    doubled = [
        replace(x, speaker="zz") if x.speaker == "jackson" and x.take in "13" else x for x in few
    ]
    same = [each for each in wrong_speakers(doubled, []) if each.kind == SAME_VOICE]
    assert {(each.speaker, each.suggestion) for each in same} == {("zz", "jackson")}


def test_a_clips_score_is_a_ratio_of_gaussians_fitted_without_it(monkeypatch):
    monkeypatch.setattr("sorilab.apps.audit.voices._PRIOR_FRAMES", 0)
    speech, owners = np.random.default_rng(0).normal(1, 2, (15, 20, 3)), np.repeat(range(3), 5)

    def fit(clips):
        frames = np.concatenate(clips)
        gaussian = scipy.stats.multivariate_normal(frames.mean(axis=0), np.cov(frames.T, ddof=0))
        return gaussian.logpdf(speech[0]).mean()

    expected = [fit(speech[start + 1 : start + 5]) - fit(speech) for start in (0, 5, 10)]
    assert _held_out_scores(speech, owners)[0] == pytest.approx(expected, abs=1e-4)
