"""Writing a run as ONNX, once the file has been seen to give the run's own scores."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch

from sorilab import __version__
from sorilab.atomic import atomic_path
from sorilab.compensation import Compensation
from sorilab.errors import UserError
from sorilab.exporting.classes import ClassGroup, class_groups
from sorilab.exporting.probes import probes
from sorilab.exporting.tracing import traced
from sorilab.results.run_folder import one_run
from sorilab.runs.system import System
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.recordings import Audio, read_recordings
from sorilab.runtime.refusals import REJECTED
from sorilab.runtime.surroundings import uncut
from sorilab.runtime.vocabulary import Vocabulary
from sorilab.sound.channels import to_mono
from sorilab.sound.onnx_sessions import open_session
from sorilab.trained.scorer import SystemScorer

EXPORT_FORMAT = 1
# As a share of the range of a clip's scores. One frame may fall to another side of a decision.
_TOLERANCE = 0.02


def export_run(
    run: str | os.PathLike[str],
    out: str | os.PathLike[str],
    false_accept: float | None = None,
    recordings: Sequence[Audio] = (),
    sample_rate: int | None = None,
) -> float:
    """Returns the largest difference from the run's scores, on probes and any `recordings`."""
    path = Path(out).expanduser()
    if path.suffix.lower() != ".onnx" or path.is_dir():
        raise UserError(f"{path} should be a file whose name ends in .onnx.")
    scorer = SystemScorer.of_run(folder := one_run(Path(run)).path)
    system, deployed = scorer.system, scorer.deployment(folder)
    if deployed.spotter:
        raise UserError("A spotter cannot be exported: a file scores one clip, and no stream.")
    if Vocabulary(deployed).is_changed():
        raise UserError("This run's words were changed after training, which a file cannot hold.")
    groups = class_groups(deployed, false_accept)
    if type(system.compensation) is not Compensation:
        raise UserError(
            f"{system.config.chosen('compensation')} cannot be exported. For a run without it: "
            "sorilab evaluate run=RUN compensation=none."
        )
    rate, channel = system.frontend.rate, system.config.audio.channel
    given = read_recordings(recordings, deployed, sample_rate) if recordings else []
    heard = [*probes(rate), *(to_mono(x.render(rate), rate, channel) for x in given)]
    model = traced(lambda x: torch.cat([each.torch_scores(x, rate) for each in groups]), heard[0])
    model.producer_name, model.producer_version = "sorilab", __version__
    onnx.helper.set_model_props(model, _metadata(system, groups))
    content = model.SerializeToString()
    difference = _checked(content, deployed, groups, heard)
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)
    return difference


def _metadata(system: System, groups: Sequence[ClassGroup]) -> dict[str, str]:
    """Values are JSON, but for the two names."""
    thresholds = [each.own_thresholds.get(name) for each in groups for name in each.states]
    shared = {each.threshold for each in groups}
    entries: dict[str, Any] = {
        "format_version": EXPORT_FORMAT,
        "sample_rate": system.frontend.rate,
        "classes": [name for each in groups for name in each.states],
    }
    if any(each is not None for each in thresholds):
        entries["thresholds"] = thresholds
        entries |= {"threshold": groups[0].threshold} if len(shared) == 1 else {}
    names = {"task": system.task.kind, "model": system.config.choices["model"]}
    return names | {key: json.dumps(value, ensure_ascii=False) for key, value in entries.items()}


def _checked(
    content: bytes, model: Deployment, groups: Sequence[ClassGroup], heard: Sequence[np.ndarray]
) -> float:
    largest = 0.0
    # onnxruntime's exceptions have no base class of their own.
    try:
        session = open_session(content)
        answers = [session.run(None, {"samples": x[None]})[0][0] for x in heard]
    except Exception as error:
        raise _unlike(" ".join(str(error).split())[:300]) from None
    for samples, found in zip(heard, answers, strict=True):
        clips = [*map(uncut, read_recordings([samples], model, model.scorer.rate))]
        own = np.maximum(np.concatenate([each.scores(clips)[0] for each in groups]), REJECTED)
        real = own[own > REJECTED]
        scale = max(np.ptp(real), np.abs(real).max() / 100) if len(real) else 0
        difference = float(np.abs(found - own).max())
        if not difference <= _TOLERANCE * scale + 1e-3:
            seconds = len(samples) / model.scorer.rate
            raise _unlike(f"on a clip of {seconds:.2f} s, a score differs by {difference:.3g}")
        largest = max(largest, difference)
    return largest


def _unlike(cause: str) -> UserError:
    return UserError(
        f"Nothing was written, since the ONNX model does not do as the run does: {cause}. In a net "
        "of your own, a length that is turned into a Python number is the usual cause."
    )
