"""Putting a traced model, its attachments and all that its run knows into one file's bytes."""

import bisect
import json
from dataclasses import fields
from typing import Any, cast

import numpy as np
import onnx

from sorilab import __version__
from sorilab.exporting.attachments import attachments_of, ready_verifier
from sorilab.exporting.outputs import Outputs
from sorilab.runtime.exported.coding import to_json
from sorilab.runtime.exported.container import EXPORT_FORMAT, WORDS_FORMAT, Container, sealed
from sorilab.runtime.exported.contents import Contents
from sorilab.runtime.exported.graphs import OUTPUTS
from sorilab.runtime.gallery import Gallery
from sorilab.runtime.listening import usual_threshold
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.recordings import as_recording, too_short
from sorilab.runtime.rejection import confidence_threshold
from sorilab.state import as_state
from sorilab.trained.scorer import SystemScorer

_TEXT_KEYS = ("task", "model")


class Packer:
    """For `outputs` that have been traced."""

    def __init__(self, outputs: Outputs, example: np.ndarray) -> None:
        system, self._model = outputs.system, outputs.deployment()
        self._attachments = attachments_of(system, example, self._model.usual_rate)
        if outputs.attaches_ready():
            self._attachments |= ready_verifier()
        self._entries: dict[str, Any] = outputs.metadata() | {
            "format_version": EXPORT_FORMAT if self._model.enrols else WORDS_FORMAT,
            "sample_rate": system.frontend.rate,
            "task": system.task.kind,
            "model": system.config.choices["model"],
        }
        self._contents = _contents(outputs, self._model)

    def packed(self, traced: onnx.ModelProto, variant: str = "") -> bytes:
        """Enrolments of one `variant` of the weights are not used with another."""
        (model := onnx.ModelProto()).CopyFrom(traced)
        model.producer_name, model.producer_version = "sorilab", __version__
        graph = model.graph
        others = onnx.ModelProto(
            graph=onnx.GraphProto(input=graph.input[1:], output=graph.output[1:])
        )
        # Undeclared, the other inputs are constants that are empty.
        graph.initializer.extend(
            onnx.numpy_helper.from_array(np.zeros(0, "f"), x.name) for x in graph.input[1:]
        )
        del graph.input[1:], graph.output[1:]
        shape: list[int | str] = (
            [1, "steps", "labels"] if self._model.connected else [1, len(self._entries["classes"])]
        )
        scores = model.graph.output[0]
        scores.CopyFrom(
            onnx.helper.make_tensor_value_info(scores.name, onnx.TensorProto.FLOAT, shape)
        )
        metadata = {
            key: value if key in _TEXT_KEYS else json.dumps(value, ensure_ascii=False)
            for key, value in self._entries.items()
        }
        metadata["contents"] = to_json(self._contents | {"id": self._contents["id"] + variant})
        attachments = self._attachments | {OUTPUTS: others.SerializeToString()}
        return sealed(model.SerializeToString(), metadata, attachments)


def metadata_as_json(container: Container) -> str:
    """One object, for programs that cannot read it from the file."""
    entries = (
        f" {json.dumps(key)}: {json.dumps(value) if key in _TEXT_KEYS else value}"
        for key, value in sorted(container.metadata.items(), key=lambda each: len(each[1]))
    )
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _contents(outputs: Outputs, model: Deployment) -> dict[str, Any]:
    system, names = (
        outputs.system,
        [x.name for x in fields(model) if x.name not in ("scorer", "store")],
    )
    frontend, frontends = system.frontend, system.model.frontends()
    limits = [each.longest_torch_seconds for each in frontends if each.longest_torch_seconds]
    calibration = (model.calibration or {}).get("id", "")
    rejecting = confidence_threshold(model.confidences, None, model.none_confidences)
    contents = Contents(
        id=model.store.model_id + calibration,
        deployment={name: as_state(getattr(model, name)) for name in names},
        channel=model.scorer.channel,
        other_rates=outputs.other_rates,
        hears_channels=any(each.hears_channels for each in frontends),
        assumed_rate=frontend.imposed_rate(),
        fewest_samples=_fewest_samples(model),
        most_samples=round(min(limits) * frontend.rate) if limits else None,
        synthetic=cast(SystemScorer, model.scorer).checkpoint.synthetic,
        reject_threshold=rejecting,
        listen_threshold=usual_threshold(Gallery(model)),
        **outputs.contents,
    )
    return as_state(contents)


def _fewest_samples(model: Deployment) -> int:
    """Of a steady sound, which is not trimmed."""
    rate = model.scorer.rate

    def is_enough(count: int) -> bool:
        tone = 0.1 * np.sin(np.arange(count, dtype=np.float32)[None] / 8)
        return not too_short([as_recording(tone, rate)], model)[0]

    most = next(x for x in (rate // 8 << n for n in range(10)) if is_enough(x))
    return bisect.bisect_left(range(most), True, lo=rate // 1000, key=is_enough)
