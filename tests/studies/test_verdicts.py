import re

import numpy as np
import pytest
from making import REPOSITORY, train

from sorilab.apps.studies import Study
from sorilab.apps.studies.study import Errors, Verdicts, verdict
from sorilab.results.comparison import compare
from sorilab.results.run_folder import find_runs

STUDIES = ["coil_enrolment", "far_field", "fast_speech", "feature_study", "hcnn_digits"]


@pytest.mark.parametrize(
    ("expected", "differences", "p_values", "word"),
    [
        ("fewer", [-1, -2], [0.01, 0.04], "Holds"),
        ("fewer", [-1, -2], [0.2, 0.05], "In direction only"),
        ("fewer", [1, -2], [0.01, 0.5], "Does not hold"),
        ("fewer", [1, -2], [0.01, 0.01], "Mixed"),
        ("more", [1], [0.01], "Holds"),
        ("more", [-1], [np.nan], "Not shown"),
        ("same", [0, 0], [1, 1], "Holds"),
        ("same", [0, 1], [1, 0.3], "Not contradicted"),
        ("same", [-1, 1], [0.01, 0.3], "Does not always hold"),
        ("no more", [-3], [0.001], "Not contradicted"),
        ("no fewer", [-3], [0.001], "Does not hold"),
    ],
)
def test_the_words(expected, differences, p_values, word):
    assert verdict(expected, np.array(differences), np.array(p_values)) == word


def test_the_evidence_is_what_compare_gives(tmp_path):
    for mixtures in (1, 16):
        asked = "model=gmm_ubm data=digits1 task=identification data.train_takes=1"
        train(tmp_path / str(mixtures), f"{asked} model.mixtures={mixtures} data.validate=false")
    study, verdicts = Study(find_runs([tmp_path]), tmp_path), Verdicts()
    large, small, absent = (Errors(study.where({"model.mixtures": x})) for x in (16, 1, 2))
    verdicts.compare("claim", "fewer", {"here": (large, small), "there": (large, absent)})
    baseline, system = compare(tmp_path, baseline="model.mixtures=1").to_dict("records")
    ((_, _, evidence),) = verdicts.rows
    shown = re.fullmatch(r"here: (\S+) against (\S+) \(p <?(\S+)\)", evidence).groups()
    expected = 100 - system["value"], 100 - baseline["value"], max(system["p"], 0.001)
    assert [*map(float, shown)] == pytest.approx(expected, abs=0.051)


@pytest.mark.parametrize("study", STUDIES)
def test_a_page_opens_with_verdicts_and_leaves_significance_to_them(study):
    folder = REPOSITORY / "experiments" / study
    page = (folder / "README.md").read_text(encoding="utf-8")
    assert page.index("<!-- table: verdicts -->") == page.index("<!--") < 600
    assert not re.search(r"-->\n<!-- end", page), "a table is empty"
    prose = re.sub(r"<!-- table.*?<!-- end -->", "", page, flags=re.DOTALL)
    assert "significant" not in prose, "significance belongs to the generated tables"
