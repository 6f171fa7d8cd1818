import logging
import os
from dataclasses import dataclass

import numpy as np
import pytest
from making import manifest, voice_rows

from sorilab import processes
from sorilab.corpora import read_manifest
from sorilab.corpora.inspection import inspect_utterances, usable_corpus
from sorilab.data import Example
from sorilab.data.clips import make_clips
from sorilab.frontends import Mfcc
from sorilab.terminal import log


@pytest.fixture
def pools(monkeypatch):
    """Makes a small corpus count as large. Lists the batches that each pool got through."""
    through, done = processes._through_processes, []

    def counted(*arguments):
        done.append(through(*arguments))
        return done[-1]

    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr(processes, "ITEMS_PER_PROCESS", 10)
    monkeypatch.setattr(processes, "_through_processes", counted)
    return done


def gathered(work, items):
    found = {}
    processes.for_batches(work, items, lambda *each: found.update(zip(*each, strict=True)))
    return found


def test_processes_find_the_facts_problems_and_frames_that_one_thread_does(
    voices, tmp_path, monkeypatch, pools
):
    (broken := tmp_path / "broken.wav").write_text("not audio")
    rows = voice_rows(voices)
    corpus = read_manifest(manifest(tmp_path / "all.csv", [*rows, (broken, "s", "1", "")]))
    found = []
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        monkeypatch.setenv("SORILAB_CACHE", str(tmp_path / threads))
        usable, problems = inspect_utterances(corpus.utterances)
        clips = make_clips([*map(Example.of, usable)], Mfcc(), "mean")
        found.append((usable, problems, np.concatenate([each.frames for each in clips])))
    assert pools == [4, 4, 3]
    np.testing.assert_equal(found[0], found[1])
    assert len(usable) == len(rows) and "broken.wav" in problems[0]


def test_a_users_front_end_stays_in_the_process_that_set_it_up(
    voices, tmp_path, monkeypatch, pools
):
    @dataclass(eq=False, kw_only=True, repr=False)
    class Own(Mfcc):
        def analyse(self, *arguments):
            places.add(os.getpid())
            return super().analyse(*arguments)

    places = set()
    monkeypatch.setenv("SORILAB_CACHE", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setenv("OMP_NUM_THREADS", "1")
        corpus = usable_corpus(read_manifest(manifest(tmp_path / "all.csv", voice_rows(voices))))
    make_clips([*map(Example.of, corpus.utterances)], Own(), "mean")
    assert places == {os.getpid()} and not pools


def test_a_warning_from_another_process_is_shown_once(pools, caplog, monkeypatch):
    def work(batch):
        logging.getLogger("sorilab").warning("%d %% of it is odd.", 5)
        return [os.getpid()] * len(batch)

    monkeypatch.setattr(log, "handlers", [caplog.handler])
    monkeypatch.setattr(log, "propagate", False)
    assert os.getpid() not in gathered(work, range(100)).values()
    assert caplog.messages == ["5 % of it is odd."]


def test_nothing_is_lost_with_a_process_that_dies(pools, caplog, monkeypatch):
    def work(batch, here=os.getpid()):  # noqa: B008
        if 500 in batch and os.getpid() != here:
            os._exit(1)
        return [-each for each in batch]

    monkeypatch.setattr(log, "handlers", [caplog.handler])
    assert gathered(work, range(1000)) == {each: -each for each in range(1000)}
    assert "helping process stopped" in caplog.text
