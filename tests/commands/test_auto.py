import json
import re
import shlex
import time
from unittest.mock import Mock

import pandas as pd
import pytest
from making import manifest, metric, record, train, voice_rows

import sorilab as package
from sorilab.apps.selection.race import OutOfTime, Race, within
from sorilab.apps.selection.record import Record
from sorilab.apps.selection.shortlist import Candidate, shortlist
from sorilab.results.ranking import Ranking
from sorilab.results.run_folder import RunFolder
from sorilab.runtime.errors import UserError


@pytest.fixture
def table(voices, tmp_path, monkeypatch):
    """With a short list: a good model, a hopeless one, one that cannot run, and a dear one."""
    names = {
        "hmm": 1,
        "hmm model.states=1 frontend=lpc frontend.order=1": 1,
        "hmm frontend=raw": 1,
        "fusion": 1e5,
    }
    candidates = [Candidate(name, seconds, 0) for name, seconds in names.items()]
    monkeypatch.setattr("sorilab.commands.auto.shortlist", lambda *_: candidates)
    return manifest(tmp_path / "m.csv", voice_rows(voices, digits="012345"))


def test_it_chooses_on_folds_tests_once_and_resumes(table, tmp_path, sorilab, voices):
    command = "auto", table, "--task", "recognition", "--out", (out := tmp_path / "out")
    outcome = sorilab(*command)
    assert outcome.code == 0 and outcome.out.startswith("hmm wins"), outcome
    assert all(
        x in outcome.out
        for x in ("clearly behind hmm", "cannot use frontend=raw", "fusion (no time)")
    )
    assert record(out / "best")["tested_speakers"] == 2 and "of one speaker" not in outcome.out
    assert package.load(out / "best").recognize(voices / "s00/2_1.wav") == "2"
    tested = set(pd.read_csv(out / "best/scores.csv")["utterance"])
    seen = [set(pd.read_csv(x)["utterance"]) for x in out.glob("candidates/**/split.csv")]
    assert len(seen) > 3 and not any(tested & each for each in seen)
    assert (
        sorilab("compare", out / "candidates/hmm").code == 0
        and "hmm wins" in (out / "report.html").read_text()
    )

    stamp = (out / "best/scores.csv").stat().st_mtime_ns
    assert (
        sorilab(*command).out == outcome.out
        and (out / "best/scores.csv").stat().st_mtime_ns == stamp
    )
    repeat = shlex.split(outcome.out.partition("To repeat it: sorilab")[2].partition("\n")[0])
    assert sorilab(*repeat, f"out={tmp_path}/again").code == 0
    assert metric(tmp_path / "again", "wer") == metric(out / "best", "wer")
    assert sorilab("auto", table, "--task", "verification", "--out", out).refused(
        "another corpus or task"
    )


def test_with_no_time_one_model_still_finishes_and_no_clip_is_dropped_unasked(
    table, tmp_path, sorilab
):
    five_speakers = [x for x in table.read_text().splitlines(True) if not re.search(",s0[5-7],", x)]
    table.write_text("".join(five_speakers) + "gone.wav,s00,1,\n")
    command = (
        "auto",
        table,
        "--task",
        "recognition",
        "--minutes",
        "0.001",
        "--out",
        tmp_path / "out",
    )
    assert sorilab(*command).refused("gone.wav", "--skip-bad")
    outcome = sorilab(*command, "--skip-bad")
    assert outcome.code == 0 and "no time to audit" in outcome.out
    assert "That test is of one speaker" in outcome.out and outcome.err.count("gone.wav") == 1
    assert list(json.loads((tmp_path / "out/auto.json").read_text())["finished"]) == ["hmm"]
    assert sorilab(*command[:-1], tmp_path, "--skip-bad").refused("other things")


@pytest.mark.parametrize("task", ["recognition", "verification"])
def test_every_shortlisted_system_composes(table, sorilab, task):
    for candidate in shortlist(task, package.corpora.read_manifest(table), True):
        assert sorilab("train", *candidate.overrides, f"task={task}", "--cfg", "job").code == 0


def test_work_is_stopped_at_its_deadline():
    with pytest.raises(OutOfTime), within(0.05):
        time.sleep(30)


def test_a_run_that_was_stopped_in_training_is_left_unfinished_and_goes_on(tmp_path, monkeypatch):
    def stop(*_):
        raise OutOfTime

    with monkeypatch.context() as patch, pytest.raises(OutOfTime):
        patch.setattr("sorilab.models.Model.training_step", stop)
        train(tmp_path, "model=hmm data=digits1")
    assert RunFolder(tmp_path).trouble == "interrupted"
    assert record(train(tmp_path, "model=hmm data=digits1"))["status"] == "finished"


def test_a_record_of_the_first_format_is_read(tmp_path):
    finding = {
        "name": "a",
        "speaker": "s",
        "text": "1",
        "kind": "clipped",
        "suggestion": "",
        "score": 1,
    }
    audit = {"findings": [finding], "clips": {"s": 2}, "words": ["1"], "notes": []}
    stored = {
        "job": "j",
        "audit": audit,
        "winner": "hmm",
        "finished": {"hmm": "hmm"},
        "dropped": {},
    }
    (tmp_path / "auto.json").write_text(json.dumps({"format_version": 1, **stored}))
    opened = Record.opened(tmp_path, "j")
    assert (opened.winner, opened.audit.headline()) == ("hmm", "1 of 2 clips are in doubt.")


def test_guesses_follow_what_has_run_and_time_that_is_left_is_used(tmp_path):
    class Timed(Race):
        def enter(self, candidate, guess):
            entered.append((candidate.name, guess))
            if guess > 5:
                self.dropped[candidate.name] = "no time"
            else:
                self.finished[candidate.name], self._fold_seconds[candidate.name] = None, 1

    entered, guesses = [], {"a": 4, "dear": 48, "b": 4, "too dear": 400}
    race = Timed(None, tmp_path, 2, 0)
    race.run({Candidate(name, 0, 0): guess for name, guess in guesses.items()})
    assert entered[:5] == [("a", 4), ("dear", 12), ("b", 1), ("too dear", 100), ("dear", 4)]
    assert race.dropped == {"too dear": "no time"}


def test_an_interruption_that_compiled_code_disguises_is_still_out_of_time():
    with pytest.raises(OutOfTime), within(0.01):
        try:
            time.sleep(5)
        except OutOfTime:
            raise SystemError from None


def test_a_record_is_of_the_whole_corpus(tmp_path):
    Record.opened(tmp_path, "j", "before").save(tmp_path)
    with pytest.raises(UserError, match="another corpus"):
        Record.opened(tmp_path, "j", "after")


def marked(path, rows, fixed):
    """A manifest of `rows`, and of `fixed` ones that always train."""
    listed = [(*x[:3], "") for x in rows] + [(*x, "correction") for x in fixed]
    return manifest(path, listed, "path,speaker,text,Always train")


def splits(out):
    table = pd.read_csv(out / "best/split.csv", dtype=str)
    return {name: {*own["utterance"]} for name, own in table.groupby("split")}


def test_after_keeps_the_test_trains_on_corrections_and_compares(table, tmp_path, sorilab, voices):
    def auto(name, rows, fixed=(), after=None):
        corpus, more = (
            marked(tmp_path / f"{name}.csv", rows, fixed),
            ["--after", tmp_path / str(after)],
        )
        flags = "--task", "recognition", "--minutes", "0.001", "--out", tmp_path / name
        outcome = sorilab("auto", corpus, *flags, *more * bool(after))
        assert outcome.code == 0, outcome
        return outcome.out, splits(tmp_path / name)

    rows = voice_rows(voices)
    _, first = auto("first", rows[:60])
    tested = {name.split("/")[0] for name in first["test"]}
    fixed = [
        (voices / "s07/0_1.wav", "guest", "0"),
        (voices / "s07/5_1.wav", "", "new word"),
        (voices / "s07/6_1.wav", "guest", ""),
    ]
    said, second = auto("second", rows[:84], fixed, "first")
    assert second["test"] == first["test"] and {"s07/0_1.wav", "s07/5_1.wav"} <= second["train"]
    assert "The test has 12 clips of 1 speaker." in said and "gets 2 of 2 right" in said
    assert "On the 12 test clips that it shares" in said
    assert auto("second", rows[:84], fixed, "first")[0] == said
    assert "new word" in package.load(tmp_path / "second/best").words()

    swapped = [
        (x, y, z if y in tested else {"0": "1", "1": "2", "2": "0"}[z]) for x, y, z, _ in rows[:84]
    ]
    said, _ = auto("third", swapped, after="second")
    assert re.search(r"to 100.00 %: it is worse \(paired test: p = ", said), said
    said, _ = auto("fourth", voice_rows(voices, digits="0123")[:112], after="second")
    assert "The earlier test was not kept, as it lacks 3." in said
    assert sorilab("auto", table, "--task", "verification", "--after", tmp_path / "first").refused(
        "is of recognition"
    )


@pytest.mark.parametrize("task", ["verification", "identification"])
def test_the_next_model_knows_who_was_enrolled_or_corrected(
    task, tmp_path, sorilab, voices, monkeypatch
):
    monkeypatch.setattr(
        "sorilab.commands.auto.shortlist", lambda *_: [Candidate("gmm_ubm model.mixtures=4", 1, 0)]
    )
    rows, flags = voice_rows(voices)[:72], ["--task", task, "--minutes", "0.001", "--out"]
    assert sorilab("auto", marked(tmp_path / "a.csv", rows, []), *flags, tmp_path / "a").code == 0
    first = package.load(tmp_path / "a/best")
    first.enroll("Omar", sorted(voices.glob("s06/*_1.wav")))
    # One of these is a verifier's background, and another a name with a single clip.
    fixed = [(voices / f"s0{x}/{y}_1.wav", f"s0{x}", "") for x in range(6) for y in "3456"]
    fixed.append((voices / "s07/0_1.wav", "jack", ""))
    outcome = sorilab(
        "auto",
        marked(tmp_path / "b.csv", rows, fixed),
        *flags,
        tmp_path / "b",
        "--after",
        tmp_path / "a",
    )
    assert outcome.code == 0 and "Enrolled in it again: Omar" in outcome.out, outcome
    assert {*package.load(tmp_path / "b/best").speakers()} == {
        "Omar",
        "jack",
        *(x[1] for x in rows),
    }
    assert splits(tmp_path / "b")["test"] == splits(tmp_path / "a")["test"]
    assert "test clips that it shares" in outcome.out


def test_more_minutes_go_on_with_what_was_left_out(table, tmp_path, sorilab, monkeypatch):
    poor = "hmm model.states=1 frontend=lpc frontend.order=1"
    monkeypatch.setattr(
        "sorilab.commands.auto.shortlist", lambda *_: [Candidate(x, 1, 0) for x in (poor, "hmm")]
    )
    command = (
        "auto",
        table,
        "--task",
        "recognition",
        "--out",
        (out := tmp_path / "out"),
        "--minutes",
    )
    assert "Left out: hmm (no time)" in (first := sorilab(*command, "0.001").out)
    assert sorilab(*command, "0.001").out == first
    said = sorilab(*command, "10").out
    assert said.startswith("hmm wins") and "Left out" not in said and "points worse" in said
    assert "model.states=1" in record(out / "replaced/001")["overrides"]


@pytest.mark.parametrize(("errors", "winner"), [(2.78, "fusion"), (3.5, "fusion"), (13.89, "hmm")])
def test_a_fusion_is_preferred_only_if_it_is_close(errors, winner, monkeypatch, tmp_path):
    ranking = Ranking({"hmm": 2.78, "fusion": errors}, {"fusion": 0.3})
    monkeypatch.setattr("sorilab.apps.selection.race.cells_of", dict)
    monkeypatch.setattr(Ranking, "of", lambda _: ranking)
    finished = dict.fromkeys(ranking.errors, Mock(record={"kind": "recognition"}))
    assert Race(None, tmp_path, 2, 0, finished).winner() == winner
    gap = {2.78: "as good", 3.5: "0.72 points worse", 13.89: "11.11 points worse"}[errors]
    assert ranking.sentences() == [f"These cannot be told from it: fusion ({gap})."]


def test_too_few_speakers_are_refused_before_any_work(tmp_path, sorilab, voices):
    corpus, out = manifest(tmp_path / "m.csv", voice_rows(voices)[:36]), tmp_path / "out"
    outcome = sorilab("auto", corpus, "--task", "verification", "--out", out)
    assert outcome.code == 2 and "at least 4 speakers" in outcome.err and not out.exists()


@pytest.mark.slow
def test_only_a_model_whose_file_fits_is_taken(table, tmp_path, sorilab, monkeypatch, voices):
    large = "hmm model.states=12 model.mixtures=16"
    candidates = [
        Candidate(large, 1, 0),
        Candidate("hmm model.mixtures=1", 1, 0),
        Candidate("pretrained", 1, 0, 0, 17),
    ]
    monkeypatch.setattr("sorilab.commands.auto.shortlist", lambda *_: candidates)

    def auto(megabytes):
        return sorilab(
            "auto",
            table,
            "--task",
            "recognition",
            "--max-mb",
            megabytes,
            "--out",
            tmp_path / str(megabytes),
        )

    assert auto(10).code == 0
    sizes = Record.read(tmp_path / "10").megabytes
    assert len(sizes) == 2 and "Error against the file" in (tmp_path / "10/report.html").read_text()
    said = auto(limit := sum(sizes.values()) / 2).out
    assert said.startswith("hmm model.mixtures=1 wins") and f"{large} (its file has" in said
    assert "pretrained (its file would have over 17 MB)" in said
    assert (file := tmp_path / f"{limit}/best.onnx").stat().st_size <= limit * 1e6
    assert package.load(file).recognize(voices / "s00/2_1.wav") == "2"
    assert auto(0).refused("--max-mb")
