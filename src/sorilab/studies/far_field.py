"""Table 1 of Jung, Heo, Shim and Yu (2018), with our best system and a GMM-UBM."""

import numpy as np

from sorilab.results.canvas import drawing
from sorilab.studies.plots import plot_bars
from sorilab.studies.study import Study, Where

_STUDENT = {"model": "rwcnn_student", "model.stem": "samples"}
_SYSTEMS: dict[str, Where] = {
    "near only": {"model": "rwcnn", "model.hears_far": False},
    "near and far": {"model": "rwcnn", "model.hears_far": True},
    "plain student": _STUDENT | {"model.starts_as_teacher": False},
    "student, teacher start": _STUDENT
    | {"model.starts_as_teacher": True, "model.hears_near": False},
    "student, all three": _STUDENT | {"model.hears_near": True},
    "rwcnn_tuned": {"model": "rwcnn_tuned"},
    "rwcnn_tuned's student": {"model": "rwcnn_student", "model.stem": "filters"},
    "gmm_ubm": {"model": "gmm_ubm"},
}


def report(study: Study) -> None:
    corpora = study.values("corpus")
    with drawing(
        study.folder / "eer.png", study.note(), 1, len(corpora), (5.5 * len(corpora), 4.6)
    ) as panels:
        for axes, corpus in zip(np.atleast_1d(panels), corpora, strict=True):
            systems = study.where({"corpus": corpus}).named(_SYSTEMS)
            plot_bars(axes, systems.table(corpus, ["system"], ["condition"]), "system", "condition")
            axes.set(xlabel=f"EER (%) on {corpus}")
            paper = systems.where({"system": list(_SYSTEMS)[:5]})
            baseline = {"system": "near and far"}
            paper.table(f"{corpus}, differences", ["system", "condition"], baseline=baseline)
