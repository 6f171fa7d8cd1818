import os
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass

import joblib
import numpy as np
import pytest
from making import manifest, voice_rows

from sorilab.corpora import processes, read_manifest
from sorilab.corpora.inspection import inspect_utterances, usable_corpus
from sorilab.data import Example
from sorilab.data.clips import make_clips
from sorilab.frontends import Mfcc
from sorilab.runtime.failures import explanation


@pytest.fixture
def pools(monkeypatch):
    """Makes a small corpus count as large. Lists each use of processes."""
    call, used = joblib.Parallel.__call__, []
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr(processes, "ITEMS_PER_PROCESS", 10)
    monkeypatch.setattr(joblib.Parallel, "__call__", lambda *x: used.append(x) or call(*x))
    return used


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
    assert len(pools) == 3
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


def test_a_process_that_dies_is_put_down_to_memory(pools):
    with pytest.raises(BrokenExecutor) as raised:
        gathered(lambda batch: os._exit(1), range(100))
    assert explanation(raised.value).startswith("Out of memory")
