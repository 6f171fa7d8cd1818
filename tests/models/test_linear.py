import numpy as np
import pytest
from making import metric, train

from sorilab.models import embeddings
from sorilab.results.csv_files import read_csv


@pytest.mark.parametrize("task", ["recognition", "identification"])
def test_it_learns_words_and_speakers_from_few_clips(tmp_path, task):
    asked = f"model=linear data=digits1 task={task} data.class_clips=5 data.validate=false"
    run = train(tmp_path, asked)
    split = read_csv(run / "split.csv")
    part, column = ("train", "text") if task == "recognition" else ("enrol", "speaker")
    counts = split[split["split"] == part].value_counts(column)
    assert set(counts) == {5} and metric(run, "accuracy") > 40


def test_few_clips_leave_the_test_as_it_was(tmp_path):
    asked = "model=linear data=digits1 task=verification data.class_clips="
    runs = [train(tmp_path / count, asked + count) for count in ("1", "null")]
    few, every = (read_csv(run / "scores.csv")[["utterance", "claimed"]] for run in runs)
    assert few.equals(every) and metric(runs[0], "eer") > metric(runs[1], "eer")


def test_whitening_a_few_directions_gives_the_cosines_of_whitening_all(monkeypatch):
    random = np.random.default_rng(0)
    known, new = (random.normal(size=(count, 60)) * np.arange(60) for count in (30, 5))
    cosines = []
    for widest in (60, 59):
        monkeypatch.setattr(embeddings, "_WIDEST_WHOLE", widest)
        whitening = embeddings.fit_whitening(known, list("abc") * 10, 0.6)
        rows = embeddings.whitened(new, whitening)
        cosines.append(rows @ rows.T)
    assert whitening.is_partial
    np.testing.assert_allclose(*cosines, atol=1e-5)
