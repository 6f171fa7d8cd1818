import shutil
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from making import QUICK_TCRESNET, train

from sorilab.corpora import read_synthetic
from sorilab.corpora.inspection import usable_corpus
from sorilab.data import Example, streaming
from sorilab.data.clips import make_clips
from sorilab.data.streaming import in_blocks, spooled
from sorilab.frontends import Mfcc
from sorilab.runtime.errors import UserError
from sorilab.runtime.threads import map_threads


@pytest.fixture
def little_memory(monkeypatch):
    return lambda: monkeypatch.setattr(streaming, "MOST_BYTES_IN_MEMORY", 20_000)


def some_examples():
    return [Example.of(x) for x in usable_corpus(read_synthetic(8, 4)).utterances]


def test_spooled_arrays_come_back_as_they_were_in_any_thread(little_memory, monkeypatch):
    little_memory()
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    random = np.random.default_rng(0)
    arrays = [random.normal(size=(n % 40, 7)).astype("fdi"[n % 3])[:, ::2] for n in range(300)]
    for found, given in zip(map_threads(lambda x: x, spooled(arrays)), arrays, strict=True):
        np.testing.assert_array_equal(found, given, strict=True)


@pytest.mark.parametrize("rows", [1, 3, 7, 45, 100])
def test_blocks_are_the_joined_rows_cut_evenly(rows):
    arrays = np.split(np.arange(45), [0, 2, 2, 9, 30, 45])
    expected = [list(range(45))[start : start + rows] for start in range(0, 45, rows)]
    assert [block.tolist() for block in in_blocks(arrays, rows)] == expected


def test_clips_past_the_limit_hold_no_frames(little_memory):
    examples, frontend = some_examples(), Mfcc(delta=True, delta_delta=True)
    whole = sum(clip.frames.nbytes for clip in make_clips(examples, frontend, "mean"))
    little_memory()
    tracemalloc.start()
    clips = make_clips(examples, frontend, "mean")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sum(clip.frames.nbytes for clip in clips) == whole > 5 * peak


def test_a_cache_cleared_during_a_run_is_named(little_memory, monkeypatch, tmp_path):
    examples = some_examples()[:40]
    little_memory()
    monkeypatch.setenv("SORILAB_CACHE", str(tmp_path))
    clips = make_clips(examples, Mfcc(), "mean")
    shutil.rmtree(tmp_path / "features")
    with pytest.raises(UserError, match="cleared or damaged"):
        [clip.frames for clip in clips]


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        "model=hmm model.epochs=4 model.mllt=true model.fmllr=true model.discriminative_epochs=1",
        "model=hmm model.epochs=2 model.text_independent=0 task=verification frontend.select=9",
        "model=gmm_ubm model.epochs=3",
        f"{QUICK_TCRESNET} frontend.select=9",
    ],
)
def test_a_run_from_disk_scores_as_one_in_memory(settings, little_memory, tmp_path):
    held = train(tmp_path / "held", f"{settings} data=digits1")
    little_memory()
    streamed = train(tmp_path / "streamed", f"{settings} data=digits1")
    pd.testing.assert_frame_equal(*(pd.read_csv(x / "scores.csv") for x in (held, streamed)))
