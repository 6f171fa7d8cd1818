"""Tables 1-4 of Park, Kim, Moon and Hahn, and the work that they left for later."""

import pandas as pd

from sorilab.results.canvas import drawing
from sorilab.studies.plots import plot_bars
from sorilab.studies.study import Study

_USUAL = {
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
    "+E+Δ, liftered": _USUAL | {"frontend.lifter": 22},
    "+E+Δ, CMS": _USUAL | {"frontend.normalize": "mean"},
    "best 13 of +E+Δ": _USUAL | {"frontend.select": 13},
    "best 20 of +E+Δ": _USUAL | {"frontend.select": 20},
}
# Each table's variants; the first is its baseline.
_TABLES = {
    "energy": ["static", "+E"],
    "dynamics": ["+E+Δ", "+E", "+E+Δ+ΔΔ"],
    "liftering and CMS": ["+E+Δ", "+E+Δ, liftered", "+E+Δ, CMS"],
    "F-ratio": ["+E+Δ", "best 13 of +E+Δ", "best 20 of +E+Δ"],
}
_SETTINGS = {"digits4": "strings", "digits1": "one take"}


def report(study: Study) -> None:
    robustness = {}
    for data, setting in _SETTINGS.items():
        own = study.where({"data": data})
        for title, variants in _TABLES.items():
            chosen = own.named({name: _VARIANTS[name] for name in variants}, "features")
            rows = chosen.where(
                {"frontend": chosen.where({"features": variants[-1]}).values("frontend")}
            )
            name = f"{title}, {setting}"
            # Strings are too easy for differences to show, so only the harder setting is tested.
            if data == "digits1":
                baseline = {"features": variants[0]}
                rows.table(name, ["frontend", "features"], baseline=baseline, conditions=["test"])
            else:
                rows.table(name, ["frontend"], ["features"], conditions=["test"])
        usual = own.where(_USUAL)
        robustness[setting] = usual.table(f"conditions, {setting}", ["frontend"], ["condition"])
        if data == "digits1":
            usual.table(
                f"against mfcc, {setting}",
                ["frontend"],
                baseline={"frontend": "mfcc"},
                conditions=["test"],
            )
        normalised = own.where(_VARIANTS["+E+Δ, CMS"])
        normalised.table(f"conditions with CMS, {setting}", ["frontend"], ["condition"])
    _draw(study, {name: table for name, table in robustness.items() if not table.empty})


def _draw(study: Study, tables: dict[str, pd.DataFrame]) -> None:
    with drawing(study.folder / "features.png", study.note(), 1, 2, (10, 5)) as panels:
        for axes, (setting, table) in zip(panels, tables.items(), strict=False):
            plot_bars(axes, table, "frontend", "condition")
            axes.set(xlabel=f"Speakers identified (%), {setting}", xlim=(0, 100))
