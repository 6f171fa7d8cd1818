import pytest
from making import TINY, metric

import sorilab


def test_train_and_evaluate_return_runs_that_can_be_used(tmp_path, voices):
    run = sorilab.train("model=hmm data=digits1", *TINY, seed=1, out=tmp_path / "a b")
    assert run.recognize(voices / "s00/7_1.wav") == "7" and set(run.results["seed"]) == {1}
    noisy = sorilab.evaluate(run, out=tmp_path / "noisy", **{"data.snr": [0]})
    assert metric(noisy.path, "wer", "snr0") > metric(run.path, "wer")
    again = sorilab.evaluate(f"run={run.path}", out=tmp_path / "again")
    assert again.results["value"].equals(run.results["value"])
    assert sorilab.compare(run)["value"].tolist() == [metric(run.path, "accuracy")]


def test_a_mistake_or_a_failed_job_raises(tmp_path):
    with pytest.raises(sorilab.UserError, match="Did you mean model=hmm"):
        sorilab.train("model=hmmm")
    with pytest.raises(sorilab.UserError, match=r"(?s)1 job\(s\).*greater than 0"):
        sorilab.train("-m model=gmm_ubm data=digits1 model.mixtures=2,0", *TINY, out=tmp_path)
