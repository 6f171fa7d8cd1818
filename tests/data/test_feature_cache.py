import numpy as np
import pytest
import soundfile
from making import RATE, hiss

from sorilab.corpora import read_folder
from sorilab.corpora.inspection import usable_corpus
from sorilab.data import Example
from sorilab.data.clips import make_clips
from sorilab.frontends import Mfcc, Raw


@pytest.fixture
def frames(tmp_path, monkeypatch):
    monkeypatch.setenv("SORILAB_CACHE", str(tmp_path / "cache"))
    (tmp_path / "corpus/s").mkdir(parents=True)

    def of(samples, frontend, rate=RATE):
        soundfile.write(tmp_path / "corpus/s/a_1.wav", samples, rate)
        (utterance,) = usable_corpus(read_folder(tmp_path / "corpus")).utterances
        return make_clips([Example.of(utterance)], frontend, "mean")[0].frames

    return of


def test_features_are_computed_once_whatever_is_added_afterwards(frames, monkeypatch):
    first = frames(hiss(0.5, 0.1), Mfcc())
    monkeypatch.setattr(Mfcc, "analyse", None)
    assert np.array_equal(frames(hiss(0.5, 0.1), Mfcc(delta=True))[:, :12], first)


def test_changed_audio_or_settings_are_never_served_stale(frames):
    first = frames(hiss(0.5, 0.1), Mfcc())
    assert not np.allclose(frames(hiss(0.5, 0.1, seed=1), Mfcc()), first)
    assert not np.allclose(frames(hiss(0.5, 0.1), Mfcc(preemphasis=0)), first)


@pytest.mark.parametrize("damage", [lambda x: x[:100], lambda x: x[:-1] + b"?", lambda x: b""])
def test_a_damaged_entry_is_rebuilt(frames, tmp_path, damage):
    first = frames(hiss(0.5, 0.1), Mfcc())
    for path in (tmp_path / "cache").rglob("[!.]*"):
        if path.is_file():
            path.write_bytes(damage(path.read_bytes()))
    assert np.array_equal(frames(hiss(0.5, 0.1), Mfcc()), first)


def test_two_equal_channels_give_the_frames_of_one(frames):
    assert np.array_equal(
        frames(np.tile(hiss(0.5, 0.1)[:, None], 2), Mfcc()), frames(hiss(0.5, 0.1), Mfcc())
    )


def test_waveforms_stay_on_disk_until_sliced(frames):
    samples = hiss(1, 0.1).reshape(-1, 4)
    stored = frames(samples, Raw(preemphasis=0))
    assert not isinstance(stored, np.ndarray) and stored.shape == (4000, 4)
    np.testing.assert_allclose(
        stored[100:300], (samples - samples.mean(axis=0))[100:300] / samples.std(), atol=5e-3
    )
