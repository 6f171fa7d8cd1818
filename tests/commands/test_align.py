"""A long take is joined from known clips, so each word's true place is known."""

import re

import numpy as np
import pytest
import soundfile
from making import QUICK_TCRESNET, RATE, train

from sorilab import load
from sorilab.corpora import read_manifest
from sorilab.runtime.audio.speech import find_endpoints

SAID = "3014"


@pytest.fixture
def take(voices, tmp_path):
    clips = [soundfile.read(voices / f"s01/{digit}_1.wav", dtype="float32")[0] for digit in SAID]
    soundfile.write(path := tmp_path / "long take.wav", np.concatenate(clips), RATE)
    spans, offsets = [find_endpoints(x, RATE, 0) for x in clips], np.cumsum([0, *map(len, clips)])
    return path, [
        ((x.start + at) / RATE, (x.stop + at) / RATE) for x, at in zip(spans, offsets, strict=False)
    ]


@pytest.mark.parametrize("text", [[], ["--text", SAID], ["--text", "3, 0 1 4."]])
def test_words_are_timed_with_or_without_their_text(recogniser, take, sorilab, text):
    rows = [line.split() for line in sorilab("align", recogniser, take[0], *text).out.splitlines()]
    assert [(x[0], x[4]) for x in rows] == [("long_take", digit) for digit in SAID]
    np.testing.assert_allclose(
        [(float(x[2]), float(x[2]) + float(x[3])) for x in rows], take[1], atol=0.12
    )


def test_a_textgrid_covers_the_recording_without_gaps(recogniser, take, sorilab):
    grid = sorilab("align", recogniser, take[0], "--text", SAID, "--format", "textgrid").out
    intervals = re.findall(r'xmin = (\S+)\s+xmax = (\S+)\s+text = "(.*)"', grid)
    assert (
        "".join(x[2] for x in intervals) == SAID and f"intervals: size = {len(intervals)}" in grid
    )
    assert [x[0] for x in intervals[1:]] == [x[1] for x in intervals[:-1]]
    assert (float(intervals[0][0]), float(intervals[-1][1])) == (
        0,
        soundfile.info(take[0]).duration,
    )


def test_cutting_makes_a_corpus_that_grows_take_by_take(
    recogniser, take, voices, tmp_path, sorilab
):
    for audio, speaker in ((take[0], "=ann"), (voices / "s02/5_1.wav", "bo"), (take[0], "=ann")):
        assert (
            sorilab(
                "align", recogniser, audio, "--cut", tmp_path / "cut", "--speaker", speaker
            ).code
            == 0
        )
    spans = read_manifest(tmp_path / "cut/manifest.csv").utterances
    assert [(x.speaker, x.text) for x in spans] == [("bo", "5"), *(("=ann", x) for x in SAID)]
    run = load(recogniser)
    assert all(x.model_labelled and run.recognize(x) == x.text for x in spans)


def test_what_cannot_be_aligned_is_named(recogniser, take, tmp_path, sorilab):
    assert sorilab("align", recogniser, take[0], "--text", "3 go").refused("the word 'go'")
    assert sorilab("align", recogniser, take[0], "--text", SAID * 30).refused("too short")
    network = train(tmp_path / "net", f"{QUICK_TCRESNET} data=digits1")
    assert sorilab("align", network, take[0]).refused("train model=hmm")
