"""Table 2 and figure 4 of Lee, with every baseline, interpolation and objective."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sorilab.apps.studies.study import Errors, Expected, Study, Verdicts, error_grid
from sorilab.results.figures import drawing, plain_log_axis

_CLASSES = "compensation.classes"
_STRETCH: dict[str, Any] = {"compensation": "stretch", "compensation.interpolation": "linear"}
_EQUATION_3 = _STRETCH | {"compensation.objective": "likelihood", _CLASSES: 20}
_POSTERIOR = _EQUATION_3 | {"compensation.objective": "posterior"}
_SYSTEMS: dict[str, dict[str, Any]] = {
    **{name: {"compensation": name} for name in ("none", "richardson", "two_models")},
    "eq. 3": _EQUATION_3,
    "eq. 3, sinc": _EQUATION_3 | {"compensation.interpolation": "sinc"},
    "eq. 3, copy": _EQUATION_3 | {"compensation.interpolation": "copy"},
    "eq. 3 per frame": _EQUATION_3 | {"compensation.objective": "likelihood_per_frame"},
    "stretch": _POSTERIOR,
    "eq. 3, 2 classes": _EQUATION_3 | {_CLASSES: 2},
    "stretch, 2 classes": _POSTERIOR | {_CLASSES: 2},
}
_AS_PUBLISHED, _RANGE = "[1.24, 1.54]", "[1.0, 2.4]"
_PROTOCOLS = {
    "the paper's conditions": {"data.train_on": "either", "data.fast_tempo": _AS_PUBLISHED},
    "a range of tempos": {"data.train_on": "either", "data.fast_tempo": _RANGE},
    "trained on normal speech": {"data.train_on": "normal", "data.fast_tempo": _RANGE},
    "fast copies in training": {"data.train_on": "both", "data.fast_tempo": _AS_PUBLISHED},
}
_PAPERS, _ON_A_RANGE, _ON_NORMAL, _WITH_COPIES = _PROTOCOLS
# The claim, what it expects, the protocol, the system and its baseline.
_Claim = tuple[str, Expected, str, str, str]
_PAPER: list[_Claim] = [
    ("Stretching by eq. 3 removes errors", "fewer", _PAPERS, "eq. 3", "none"),
    ("Richardson's method barely helps", "no fewer", _PAPERS, "richardson", "none"),
    ("Stretching by eq. 3 beats it", "fewer", _PAPERS, "eq. 3", "richardson"),
    ("Two models beat stretching", "fewer", _PAPERS, "two_models", "eq. 3"),
    ("Copying frames is worse than interpolating", "more", _PAPERS, "eq. 3, copy", "eq. 3"),
    ("Sinc and linear interpolation are alike", "same", _PAPERS, "eq. 3, sinc", "eq. 3"),
    (
        "Fig. 4: 20 classes beat 2, on a range of tempos",
        "fewer",
        _ON_A_RANGE,
        "eq. 3",
        "eq. 3, 2 classes",
    ),
]
_OURS: list[_Claim] = [
    ("In the paper's conditions, our stretch removes errors", "fewer", _PAPERS, "stretch", "none"),
    ("There, eq. 3 per frame adds errors", "more", _PAPERS, "eq. 3 per frame", "none"),
    (
        "Trained on normal speech, our stretch removes errors",
        "fewer",
        _ON_NORMAL,
        "stretch",
        "none",
    ),
    ("There, eq. 3 removes errors", "fewer", _ON_NORMAL, "eq. 3", "none"),
    ("There, Richardson's method removes errors", "fewer", _ON_NORMAL, "richardson", "none"),
    ("There, our stretch beats eq. 3", "fewer", _ON_NORMAL, "stretch", "eq. 3"),
    ("There, 20 classes beat 2", "fewer", _ON_NORMAL, "stretch", "stretch, 2 classes"),
]


def report(study: Study) -> None:
    corpora = study.where({"task": "recognition"}).by_corpus()

    def errors(corpus: str, protocol: str, system: str, *conditions: str) -> Errors:
        return Errors(corpora[corpus].where(_PROTOCOLS[protocol] | _SYSTEMS[system]), conditions)

    paper, ours = Verdicts(), Verdicts()
    paper.compare(
        "Table 2: fast speech has more errors than normal",
        "more",
        {
            x: (errors(x, _PAPERS, "none", "fast"), errors(x, _PAPERS, "none", "normal"))
            for x in corpora
        },
    )
    for verdicts, claims in ((paper, _PAPER), (ours, _OURS)):
        for claim, expected, protocol, system, baseline in claims:
            pairs = {
                x: (errors(x, protocol, system), errors(x, protocol, baseline)) for x in corpora
            }
            verdicts.compare(claim, expected, pairs)
    ours.compare(
        "Fast copies in training help even normal speech, as augmentation",
        "fewer",
        {
            x: (errors(x, _WITH_COPIES, "none", "normal"), errors(x, _PAPERS, "none", "normal"))
            for x in corpora
        },
    )
    _judge_verifiers(study.where({"task": "verification"}), ours)
    note = "Word errors in percent, over both speeds unless the claim names one."
    study.tables["verdicts"] = paper.grid(note, study.note())
    study.tables["our changes"] = ours.grid()
    for protocol in _PROTOCOLS:
        rows = {
            system: {
                f"{x} {y}": errors(x, protocol, system, y)
                for x in corpora
                for y in ("normal", "fast")
            }
            for system in _SYSTEMS
        }
        study.tables[protocol] = error_grid("word errors (%)", rows)
    if corpora:
        _draw_classes(study, corpora)


def _judge_verifiers(study: Study, verdicts: Verdicts) -> None:
    corpora = study.by_corpus()
    for claim, expected, condition in (
        ("Stretching lowers a verifier's EER on fast speech", "fewer", "fast"),
        ("It does not raise it on normal speech", "no more", "normal"),
    ):
        pairs: Any = {
            f"{corpus} {model}": [
                Errors(own.where({"model": model, "compensation": x}), [condition])
                for x in ("stretch", "none")
            ]
            for corpus, own in corpora.items()
            for model in own.values("model")
        }
        verdicts.compare(claim, expected, pairs)  # type: ignore[arg-type]


def _draw_classes(study: Study, corpora: Mapping[str, Study]) -> None:
    lines = {
        "eq. 3, trained on both speeds": (_ON_A_RANGE, "likelihood"),
        "ours, trained on normal speech": (_ON_NORMAL, "posterior"),
    }
    size = 1 + 3.6 * len(corpora), 3.8
    with drawing(study.folder / "classes.png", study.note(), 1, len(corpora), size) as panels:
        for axes, (corpus, own) in zip(np.atleast_1d(panels), corpora.items(), strict=True):
            for name, (protocol, objective) in lines.items():
                runs = own.where(_PROTOCOLS[protocol])
                sweep = runs.where(_STRETCH | {"compensation.objective": objective})
                counts = sorted(map(int, sweep.values(_CLASSES)))
                values = [Errors(sweep.where({_CLASSES: n})).value() for n in counts]
                (line,) = axes.plot(counts, values, marker="o", label=name)
                plain = Errors(runs.where(_SYSTEMS["none"])).value()
                axes.plot([1, 20], [plain] * 2, ":", color=line.get_color())
            axes.set(title=corpus, xscale="log", ylabel="Word errors (%)", ylim=(0, None))
            axes.set(xlabel="Rate classes (dotted: no stretch)")
            plain_log_axis(axes.xaxis)
        np.atleast_1d(panels)[0].legend(fontsize=8, loc="lower left")
