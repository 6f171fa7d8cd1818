"""Table 1 of Jung, Heo, Shim and Yu (2018), and our own systems on the same trials."""

import numpy as np

from sorilab.apps.studies.study import (
    Errors,
    Expected,
    Study,
    Verdicts,
    Where,
    error_grid,
    plot_bars,
)
from sorilab.results.figures import drawing

_NET = {"model": "rwcnn", "model.embedding_from": "last"}
_STUDENT = _NET | {"model": "rwcnn_student"}
_SYSTEMS: dict[str, Where] = {
    "near only": _NET | {"model.hears_far": False},
    "near and far": _NET | {"model.hears_far": True},
    "plain student": _STUDENT | {"model.starts_as_teacher": False},
    "student, teacher start": _STUDENT
    | {"model.starts_as_teacher": True, "model.hears_near": False},
    "student, all three": _STUDENT | {"model.hears_near": True},
    "rwcnn": {"model": "rwcnn", "model.embedding_from": "blocks"},
    **{
        x: {"model": x}
        for x in ("rwcnn_tuned", "network", "network_student", "gmm_ubm", "pretrained")
    },
}
_ALL = ("near", "far", "cross")
# The claim, what it expects, the system, its baseline, and the conditions.
_Claim = tuple[str, Expected, str, str, tuple[str, ...]]
_PAPER: list[_Claim] = [
    ("Training on far speech too helps there", "fewer", "near and far", "near only", _ALL[1:]),
    ("A plain student beats its teacher far", "fewer", "plain student", "near only", _ALL[1:]),
    ("It is worse than its teacher near", "more", "plain student", "near only", ("near",)),
    (
        "Starting as the teacher helps far",
        "fewer",
        "student, teacher start",
        "plain student",
        ("far",),
    ),
    (
        "All three changes win back near",
        "fewer",
        "student, all three",
        "student, teacher start",
        ("near",),
    ),
    ("They match training on both distances", "same", "student, all three", "near and far", _ALL),
]
_OURS: list[_Claim] = [
    ("Our embedding beats the paper's, in the same net", "fewer", "rwcnn", "near and far", _ALL),
    ("rwcnn_tuned beats rwcnn", "fewer", "rwcnn_tuned", "rwcnn", _ALL),
    ("A student beats labels alone, in a TC-ResNet", "fewer", "network_student", "network", _ALL),
    ("A pretrained encoder beats rwcnn_tuned", "fewer", "pretrained", "rwcnn_tuned", _ALL),
]


def report(study: Study) -> None:
    corpora = study.by_corpus()

    def errors(corpus: str, system: str, condition: str) -> Errors:
        return Errors(corpora[corpus].where(_SYSTEMS[system]), [condition])

    def place(corpus: str, condition: str) -> str:
        return f"{corpus} {condition}" if len(corpora) > 1 else condition

    paper, ours = Verdicts(), Verdicts()
    paper.compare(
        "A net trained near does worse far than near",
        "more",
        {
            place(x, y): (errors(x, "near only", y), errors(x, "near only", "near"))
            for x in corpora
            for y in _ALL[1:]
        },
    )
    for verdicts, claims in ((paper, _PAPER), (ours, _OURS)):
        for claim, expected, system, baseline, conditions in claims:
            pairs = {
                place(x, y): (errors(x, system, y), errors(x, baseline, y))
                for x in corpora
                for y in conditions
            }
            verdicts.compare(claim, expected, pairs)
    study.tables["verdicts"] = paper.grid("Equal error rates in percent.", study.note())
    study.tables["our changes"] = ours.grid()

    size = 5.5 * len(corpora), 5.4
    with drawing(study.folder / "eer.png", study.note(), 1, len(corpora), size) as panels:
        for axes, (corpus, own) in zip(np.atleast_1d(panels), corpora.items(), strict=True):
            table = own.named(_SYSTEMS).compare(["system"]).table
            plot_bars(axes, table, "system", "condition")
            axes.set(xlabel=f"EER (%) on {corpus}")
            rows = {x: {y: errors(corpus, x, y) for y in _ALL} for x in _SYSTEMS}
            study.tables[corpus] = error_grid("EER (%)", rows)
