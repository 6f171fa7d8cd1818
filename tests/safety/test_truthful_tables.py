import pandas as pd
import pytest

import sorilab as package
from sorilab import UserError


def test_a_spotter_of_recordings_needs_other_speech(spotting_lists, tmp_path, sorilab):
    asked = "train task=spotting model=hmm data=streams data.draws=1 corpus=manifest".split()
    asked += [f"corpus.root={spotting_lists[0]}", f"out={tmp_path}/run"]
    assert sorilab(*asked).refused("data.speech=synthetic")
    assert "synthetic other speech" in sorilab(*asked, "data.speech=synthetic").out


def test_cut_words_have_no_invented_speaker(recogniser, voices, tmp_path, sorilab):
    first, second, third = sorted(voices.glob("s01/3_*"))[:3]
    assert sorilab("align", recogniser, first, second, "--cut", tmp_path).code == 0
    table = pd.read_csv(tmp_path / "manifest.csv")
    assert len(table) == 2 and table.reindex(columns=["speaker"])["speaker"].isna().all()
    outcome = sorilab("align", recogniser, third, "--cut", tmp_path, "--speaker", "ann")
    assert outcome.refused("some rows only") and pd.read_csv(tmp_path / "manifest.csv").equals(
        table
    )


def test_compare_refuses_a_path_without_a_run(recogniser, tmp_path, sorilab):
    assert sorilab("compare", recogniser, tmp_path).refused(str(tmp_path))
    with pytest.raises(UserError, match="No finished runs"):
        package.compare(recogniser, tmp_path)
