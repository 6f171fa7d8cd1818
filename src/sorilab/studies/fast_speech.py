"""Table 2 and figure 4 of Lee, with every baseline, interpolation and objective."""

import numpy as np
import pandas as pd

from sorilab.results.canvas import drawing, plain_log_axis
from sorilab.results.layout import Grid, p_text
from sorilab.results.uncertainty import Estimate, holm, paired_difference, trials_of
from sorilab.studies.plots import plot_line
from sorilab.studies.study import Study

_STRETCH = {
    "compensation": "stretch",
    "compensation.interpolation": "linear",
    "compensation.objective": "posterior",
}
_USUAL = _STRETCH | {"compensation.classes": 20}
_BASELINES = {name: {"compensation": name} for name in ("none", "richardson", "two_models")}
_SYSTEMS = _BASELINES | {
    "stretch": _USUAL,
    "stretch, sinc": _USUAL | {"compensation.interpolation": "sinc"},
    "stretch, copy": _USUAL | {"compensation.interpolation": "copy"},
    "stretch, eq. 3": _USUAL | {"compensation.objective": "likelihood"},
    "stretch, eq. 3 per frame": _USUAL | {"compensation.objective": "likelihood_per_frame"},
}


def report(study: Study) -> None:
    corpora = study.values("corpus")
    with drawing(
        study.folder / "classes.png", study.note(), 1, len(corpora), (1 + 3.6 * len(corpora), 3.8)
    ) as panels:
        for axes, corpus in zip(np.atleast_1d(panels), corpora, strict=True):
            own = study.where({"corpus": corpus})
            for trained_on in own.values("data.train_on"):
                systems = own.where({"data.train_on": trained_on}).named(_SYSTEMS)
                study.tables[f"{corpus}, trained on {trained_on}"] = _overall(systems)
            normal = own.where({"data.train_on": "normal"})
            if (sweep := normal.where(_STRETCH)).runs:
                table = sweep.compare(["compensation.classes"], ["wer"]).table
                for condition, rows in table.groupby("condition", sort=False):
                    plot_line(axes, rows, "compensation.classes", f"{condition}, stretched")
                    for run in normal.where(_BASELINES["none"]).runs[:1]:
                        level = trials_of("recognition", run.scores(condition)).values()["wer"]
                        axes.axhline(
                            level,
                            color=axes.lines[-1].get_color(),
                            linestyle=":",
                            label=f"{condition}, as it is",
                        )
                axes.set(
                    title=corpus,
                    xscale="log",
                    xlabel="Rate classes",
                    ylabel="Word errors (%)",
                    ylim=(0, None),
                )
                plain_log_axis(axes.xaxis)
                axes.legend(fontsize=8, loc="upper right", frameon=True)


def _overall(systems: Study) -> Grid:
    """Word errors at each speed and over both, each tested against no compensation."""
    conditions = list(systems.runs[0].record["trials"])
    estimates = {}
    for name in dict.fromkeys(run.record["settings"]["system"] for run in systems.runs):
        seeds = [
            [run.scores(x) for x in conditions] for run in systems.where({"system": name}).runs
        ]
        columns = [*zip(*seeds, strict=True), [pd.concat(each) for each in seeds]]
        estimates[name] = [
            Estimate([trials_of("recognition", x) for x in own], "wer") for own in columns
        ]
    plain, *others = estimates.values()
    tests = [[paired_difference(*pair) for pair in zip(own, plain, strict=True)] for own in others]
    p_values = holm(np.array([own[-1].p for own in tests]))
    names = list(estimates)
    rows = [[names[0], *(f"{each.value:.2f}" for each in plain), "", ""]]
    for name, own, differences, p in zip(names[1:], others, tests, p_values, strict=True):
        cells = [
            f"{x.value:.2f} [{change.difference_low:+.1f}, {change.difference_high:+.1f}]"
            for x, change in zip(own, differences, strict=True)
        ]
        removed = 100 * (1 - own[-1].value / plain[-1].value) if plain[-1].value else 0
        rows.append([name, *cells, f"{removed:.0f}", p_text(p)])
    method = (
        "Word errors in percent. Brackets: the 95 % interval of the change from the first row, "
        "paired over speakers. p is for the overall change, Holm-corrected."
    )
    header = ["system", *conditions, "overall", "errors removed (%)", "p"]
    return Grid(header, rows, 1, [systems.note(), method])
