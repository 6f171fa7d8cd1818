"""Table 1 of Jung, Heo, Shim and Yu (2018), with our best system and a GMM-UBM."""

import numpy as np

from sorilab.results.canvas import drawing
from sorilab.studies.plots import plot_bars
from sorilab.studies.study import Study, Where

_NET = {"model": "rwcnn", "model.embedding_from": "last"}
_STUDENT = _NET | {"model": "rwcnn_student"}
_DEFAULT = {"model.stem": "samples", "model.embedding_from": "blocks"}
_PUBLISHED: dict[str, Where] = {
    "near only": _NET | {"model.hears_far": False},
    "near and far": _NET | {"model.hears_far": True},
    "plain student": _STUDENT | {"model.starts_as_teacher": False},
    "student, teacher start": _STUDENT
    | {"model.starts_as_teacher": True, "model.hears_near": False},
    "student, all three": _STUDENT | {"model.hears_near": True},
}
_FURTHER: dict[str, Where] = {
    "default, near only": _DEFAULT | {"model": "rwcnn", "model.hears_far": False},
    "default student": _DEFAULT | {"model": "rwcnn_student"},
    "rwcnn_tuned": {"model": "rwcnn_tuned"},
    "rwcnn_tuned's student": {"model": "rwcnn_student", "model.stem": "filters"},
    "gmm_ubm": {"model": "gmm_ubm"},
}


def report(study: Study) -> None:
    corpora = study.values("corpus")
    with drawing(
        study.folder / "eer.png", study.note(), 1, len(corpora), (5.5 * len(corpora), 5.4)
    ) as panels:
        for axes, corpus in zip(np.atleast_1d(panels), corpora, strict=True):
            systems = study.where({"corpus": corpus}).named(_PUBLISHED | _FURTHER)
            plot_bars(axes, systems.table(corpus, ["system"], ["condition"]), "system", "condition")
            axes.set(xlabel=f"EER (%) on {corpus}")
            for name, compared, baseline in (
                ("differences", list(_PUBLISHED), "near and far"),
                ("further differences", ["student, all three", *_FURTHER], "default student"),
            ):
                systems.where({"system": compared}).table(
                    f"{corpus}, {name}", ["system", "condition"], baseline={"system": baseline}
                )
