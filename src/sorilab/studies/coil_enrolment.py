"""Figures 6-10 of Rhee, Lee and Hwang (2002)."""

from sorilab.results.canvas import drawing, plain_log_axis
from sorilab.studies.plots import plot_line
from sorilab.studies.study import Study, Where

_METRICS = ("eer", "epochs", "updates", "update_seconds", "enrol_seconds")
_ONLINE = {"model": "mlp", "model.learning_rate": 1, "model.cohort": None}
_SYSTEMS: dict[str, Where] = {
    "online (mlp)": _ONLINE,
    "cil": {"model": "cil"},
    "coil": {"model": "coil", "model.cohort": None},
    "coil_cohort": {"model": "coil_cohort"},
    "coil_tuned": {"model": "coil_tuned"},
}


def report(study: Study) -> None:
    rates = study.where({"model": "mlp", "model.cohort": None})
    by_rate = rates.table("rates", ["model.learning_rate"], metrics=_METRICS[:4])
    systems = study.named(_SYSTEMS)
    by_system = systems.table("systems", ["system"], metrics=_METRICS)
    systems.table("significance", ["system"], metrics=["eer"], baseline={"system": "online (mlp)"})
    sizes = [
        each for each in study.where({"model": "mlp"}).values("model.cohort") if each != "null"
    ]
    cohorts = study.where({"model": ["mlp", "coil"], "model.cohort": sizes})
    by_size = cohorts.table(
        "cohorts", ["model", "model.cohort"], metrics=["eer", "updates", "update_seconds"]
    )
    if by_rate.empty or by_size.empty:
        return
    with drawing(study.folder / "figures.png", study.note(), 2, 3, (11, 6)) as panels:
        for row, (metric, title) in enumerate(
            [("eer", "EER (%)"), ("update_seconds", "Seconds per speaker")]
        ):
            left, middle, right = panels[row]
            plot_line(left, by_rate[by_rate["metric"] == metric], "model.learning_rate", "online")
            left.set(xscale="log", xlabel="Learning rate", ylabel=title)
            plain_log_axis(left.xaxis)
            for model, own in by_size[by_size["metric"] == metric].groupby("model"):
                plot_line(middle, own, "model.cohort", model)
            middle.set(xlabel="Speakers in the cohort")
            middle.legend()
            for axes in (left, middle):
                axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
            own = by_system[by_system["metric"] == metric]
            right.barh(
                own["system"],
                own["value"],
                xerr=(own["value"] - own["ci_low"], own["ci_high"] - own["value"]),
            )
            right.set(xlabel=title)
            right.invert_yaxis()
        for axes, title in zip(panels[0], ("Fig. 6", "Fig. 8 and 9", "Fig. 7 and 10"), strict=True):
            axes.set_title(f"After {title}")
