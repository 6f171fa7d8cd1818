import json
import re
import shlex
import time

import pandas as pd
import pytest
from making import manifest, metric, record, train, voice_rows

import sorilab as package
from sorilab.apps.selection.race import OutOfTime, Race, within
from sorilab.apps.selection.record import Record
from sorilab.apps.selection.shortlist import Candidate, shortlist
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
    for candidate in shortlist(task, package.corpora.read_manifest(table)):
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
    assert record(tmp_path)["status"] == "interrupted"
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
