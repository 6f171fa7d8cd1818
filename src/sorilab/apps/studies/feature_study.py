"""Tables 1-4 of Park, Kim, Moon and Hahn, and the work that they left for later."""

from collections.abc import Mapping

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

_USUAL: dict[str, object] = {
    "frontend.energy": True,
    "frontend.delta": True,
    "frontend.delta_delta": False,
    "frontend.lifter": 0,
    "frontend.normalize": "none",
    "frontend.select": None,
}
_VARIANTS = {
    "static": _USUAL | {"frontend.energy": False, "frontend.delta": False},
    "+E": _USUAL | {"frontend.delta": False},
    "+E+Δ": _USUAL,
    "+E+Δ+ΔΔ": _USUAL | {"frontend.delta_delta": True},
    "liftered": _USUAL | {"frontend.lifter": 22},
    "CMS": _USUAL | {"frontend.normalize": "mean"},
    "best 13": _USUAL | {"frontend.select": 13},
    "best 20": _USUAL | {"frontend.select": 20},
}
_FRONTENDS = ["lpc", "parcor", "lar", "arcsine", "lsf", "lpcc", "mfcc", "plp"]
_SIX = ["lpc", "parcor", "lar", "arcsine", "lpcc", "mfcc"]
_FOUR, _CEPSTRA = ["lpc", "parcor", "lpcc", "mfcc"], ["lpcc", "mfcc"]


def _with(frontends: str | list[str], variant: str = "+E+Δ") -> Where:
    return _VARIANTS[variant] | {"frontend": frontends}


# The claim, what it expects, the system and its baseline. Several front-ends are averaged.
_Claim = tuple[str, Expected, Where, Where]
_PAPER: list[_Claim] = [
    ("Raw LPC is behind PARCOR", "more", _with("lpc"), _with("parcor")),
    (
        "Log area ratios and arcsines are like PARCOR",
        "same",
        _with(["lar", "arcsine"]),
        _with("parcor"),
    ),
    ("LPCC is ahead of PARCOR", "fewer", _with("lpcc"), _with("parcor")),
    ("LPCC is ahead of MFCC", "fewer", _with("lpcc"), _with("mfcc")),
    ("Log energy helps", "fewer", _with(_SIX, "+E"), _with(_SIX, "static")),
    ("Δ helps all but LPC", "fewer", _with(_FOUR[1:]), _with(_FOUR[1:], "+E")),
    ("Δ does not help LPC", "no fewer", _with("lpc"), _with("lpc", "+E")),
    ("ΔΔ does not help", "no fewer", _with(_FOUR, "+E+Δ+ΔΔ"), _with(_FOUR)),
    ("Liftering changes nothing", "same", _with(_FOUR, "liftered"), _with(_FOUR)),
    ("Mean subtraction costs accuracy", "more", _with(_FOUR, "CMS"), _with(_FOUR)),
]
_FUTURE: list[_Claim] = [
    ("PLP is ahead of MFCC", "fewer", _with("plp"), _with("mfcc")),
    ("LSF is ahead of PARCOR", "fewer", _with("lsf"), _with("parcor")),
    (
        "The best 20 of 26 columns lose nothing",
        "no more",
        _with(_CEPSTRA, "best 20"),
        _with(_CEPSTRA),
    ),
    (
        "The best 13 beat the 13 static ones",
        "fewer",
        _with(_CEPSTRA, "best 13"),
        _with(_CEPSTRA, "+E"),
    ),
]
_SETTINGS = {"digits4": "strings", "digits1": "one take"}


def report(study: Study) -> None:
    settings: dict[str, Study] = {}
    for corpus, own in study.by_corpus().items():
        for data in sorted(own.values("data"), reverse=True):
            name = _SETTINGS.get(data, corpus)
            settings[f"{corpus}, {name}" if name in settings else name] = own.where({"data": data})
    paper = {name: own for name, own in settings.items() if own.values("data") == ["digits4"]}
    ours = {name: own for name, own in settings.items() if name not in paper}
    study.tables["verdicts"] = _judged(_PAPER, paper).grid("Errors in percent.", study.note())
    study.tables["our changes"] = _judged(_PAPER, ours).grid()
    future = _judged(_FUTURE, settings)
    pairs = {
        name: tuple(Errors(own.where(_with(_CEPSTRA, x)), ["telephone"]) for x in ("CMS", "+E+Δ"))
        for name, own in settings.items()
    }
    future.compare("Mean subtraction helps on a simulated telephone", "fewer", pairs)  # type: ignore[arg-type]
    study.tables["future work"] = future.grid()
    for name, own in settings.items():
        rows = {
            x: {y: Errors(own.where(_with(x, y)), ["test"]) for y in _VARIANTS} for x in _FRONTENDS
        }
        study.tables[name] = error_grid("errors (%)", rows)
    _draw(study, {name: own.where(_USUAL) for name, own in settings.items()})


def _judged(claims: list[_Claim], settings: Mapping[str, Study]) -> Verdicts:
    verdicts = Verdicts()
    for claim, expected, system, baseline in claims:
        pairs = {
            name: (Errors(own.where(system), ["test"]), Errors(own.where(baseline), ["test"]))
            for name, own in settings.items()
        }
        verdicts.compare(claim, expected, pairs)
    return verdicts


def _draw(study: Study, settings: Mapping[str, Study]) -> None:
    shown = {name: own for name, own in settings.items() if own.runs}
    if not shown:
        return
    size = 4.4 * len(shown), 5
    with drawing(study.folder / "features.png", study.note(), 1, len(shown), size) as panels:
        for axes, (name, own) in zip(np.atleast_1d(panels), shown.items(), strict=True):
            plot_bars(axes, own.compare(["frontend"]).table, "frontend", "condition")
            axes.set(xlabel=f"Speakers identified (%), {name}", xlim=(0, 100))
