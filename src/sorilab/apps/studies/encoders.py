"""The feature study's question, asked of pretrained encoders: do their frames beat cepstra?"""

import json
import timeit
from collections.abc import Mapping

import numpy as np

from sorilab.apps.studies.study import Errors, Expected, Study, Verdicts, error_grid
from sorilab.frontends.spectral import build_frontend
from sorilab.results.figures import drawing
from sorilab.results.layout import Grid
from sorilab.stored.checkpoint import Checkpoint

_TASKS = {"words": "recognition", "speakers": "verification"}
_MODELS = {"linear": "o", "hmm": "s", "coil_tuned": "^", "hcnn_tuned": "D"}
"""Each with its mark in the figure."""
_FRONTENDS = {
    "cepstra": ["mfcc", "mfcc_fine", "plp"],
    "whisper": ["whisper"],
    "wav2vec2": ["wav2vec2"],
}
_CLIPS = {"1": 1, "5": 5, "all": None}
_TIMED_CLIPS = 16

_System = tuple[str, str]
"""A front-end, and the clips of each class."""
_CLAIMS: list[tuple[str, Expected, _System, _System]] = [
    ("Whisper beats cepstra", "fewer", ("whisper", "all"), ("cepstra", "all")),
    ("So it does from one clip a class", "fewer", ("whisper", "1"), ("cepstra", "1")),
    (
        "Five clips with Whisper match all with cepstra",
        "no more",
        ("whisper", "5"),
        ("cepstra", "all"),
    ),
    ("wav2vec2 beats cepstra", "fewer", ("wav2vec2", "all"), ("cepstra", "all")),
    ("Whisper beats wav2vec2", "fewer", ("whisper", "all"), ("wav2vec2", "all")),
]


def report(study: Study) -> None:
    tasks = {name: study.where({"task": task}) for name, task in _TASKS.items()}
    tasks = {name: own for name, own in tasks.items() if own.runs}
    for name, own in tasks.items():
        verdicts = Verdicts()
        for claim, expected, system, baseline in _CLAIMS:
            pairs = {x: (_errors(own, x, *system), _errors(own, x, *baseline)) for x in _MODELS}
            verdicts.compare(claim, expected, pairs)
        study.tables[f"verdicts on {name}"] = verdicts.grid("Errors in percent.", own.note())
        rows = {
            f"{model}, {frontend}": {clip: _errors(own, model, frontend, clip) for clip in _CLIPS}
            for model in _MODELS
            for frontend in _FRONTENDS
        }
        study.tables[name] = error_grid("errors (%), by clips a class", rows)
    layers = _by_layer(tasks)
    study.tables["layers"] = error_grid("errors (%)", layers)
    if tasks:
        _draw(study, tasks)


def _errors(study: Study, model: str, frontend: str, clips: str) -> Errors:
    settings = {"model": model, "frontend": _FRONTENDS[frontend], "data.class_clips": _CLIPS[clips]}
    # Cepstra have no such key.
    return Errors(study.where(settings | {"frontend.layers": [None, ""]}), ["test"])


def _by_layer(tasks: Mapping[str, Study]) -> dict[str, dict[str, Errors]]:
    rows: dict[str, dict[str, Errors]] = {}
    for task, own in tasks.items():
        for encoder in ("whisper", "wav2vec2"):
            runs = own.where({"frontend": encoder, "model": "linear", "data.class_clips": 5})
            for layers in sorted(filter(None, map(json.loads, runs.values("frontend.layers")))):
                errors = Errors(runs.where({"frontend.layers": [layers]}), ["test"])
                rows.setdefault(f"{encoder}, layer {layers[0]}", {})[task] = errors
    return rows


def _draw(study: Study, tasks: Mapping[str, Study]) -> None:
    costs: dict[str, list[str]] = {}
    with drawing(study.folder / "cost.png", study.note(), 1, len(tasks), (9, 4.2)) as panels:
        for axes, (name, own) in zip(np.atleast_1d(panels), tasks.items(), strict=True):
            for colour, frontend in enumerate(_FRONTENDS):
                for model, mark in _MODELS.items():
                    if (errors := _errors(own, model, frontend, "all")).study.runs:
                        cost = _milliseconds(errors.study)
                        axes.plot(cost, errors.value(), mark, color=f"C{colour}")
                        if model == "linear":
                            costs.setdefault(frontend, []).append(
                                f"{cost:.{0 if cost >= 10 else 2}f}"
                            )
                axes.fill([], [], color=f"C{colour}", label=frontend)
            for model, mark in _MODELS.items():
                axes.plot([], [], mark, color="0.4", label=model)
            axes.set(xscale="log", xlabel="Front-end's milliseconds for a second of audio")
            axes.set(ylabel=f"Errors on {name} (%), from all clips", ylim=(0, None))
            axes.xaxis.set_major_formatter("{x:g}")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    rows = [[frontend, *own] for frontend, own in costs.items()]
    study.tables["cost"] = Grid(["ms for a second of audio", *tasks], rows, 1, [])


def _milliseconds(study: Study) -> float:
    """A run's own time would depend on which features earlier runs had cached."""
    stored = Checkpoint.load(study.runs[0].path)
    frontend = build_frontend(stored.config["frontend"])
    frontend.restore(stored.frontend)
    clips = list(np.random.default_rng(0).normal(0, 0.1, (_TIMED_CLIPS, frontend.rate)).astype("f"))

    def analyse() -> None:
        for each in frontend.extract_frames(clips):
            frontend.finish(each)

    return 1000 * min(timeit.repeat(analyse, number=1, repeat=3)) / _TIMED_CLIPS
