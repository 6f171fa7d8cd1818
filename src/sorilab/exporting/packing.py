"""Putting a traced model, its attachments and all that its run knows into one file's bytes."""

import bisect
import functools
import json
from dataclasses import fields
from typing import Any, cast

import numpy as np
import onnx
import torch

from sorilab.exporting.outputs import Outputs
from sorilab.exporting.tracing import traced
from sorilab.frontends.encoders.voiceprints import Voiceprints
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.runs.scorer import SystemScorer
from sorilab.runs.system import System
from sorilab.runtime import __version__
from sorilab.runtime.audio.speech import DETECTOR_FILE
from sorilab.runtime.cache import DiskCache, fingerprint
from sorilab.runtime.exported.container import (
    DETECTOR,
    ENDPOINTS,
    GATE,
    OUTPUTS,
    TEXT_KEYS,
    VOICEPRINT,
    WORDS_FORMAT,
    Container,
    Contents,
    sealed,
)
from sorilab.runtime.migrations import current_format
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.recognizer import use_of
from sorilab.runtime.recordings import as_recording, too_short
from sorilab.runtime.rejection import confidence_threshold
from sorilab.runtime.state import as_state, to_json
from sorilab.runtime.words import Words
from sorilab.sound.probes import probes
from sorilab.sound.torch_endpoints import torch_endpoints


def attachments_of(system: System, example: np.ndarray, audio_rate: int) -> dict[str, bytes]:
    rate = system.frontend.rate

    def gate(samples: torch.Tensor) -> dict[str, torch.Tensor]:
        found = system.model.torch_gate(TorchClip(samples, rate, system.frontend))
        return {} if found is None else {GATE: found}

    gates = {GATE: _bytes(traced(gate, example))} if gate(torch.from_numpy(example)) else {}
    return _for_speech(audio_rate) | gates


def ready_verifier() -> dict[str, bytes]:
    """Tracing it takes longer than all the rest, so the cache keeps it."""
    encoder = Voiceprints()

    def voiceprint(samples: torch.Tensor) -> dict[str, torch.Tensor]:
        return {VOICEPRINT: encoder.torch_extract(samples)[0]}

    cache, key = DiskCache("graphs"), fingerprint(encoder.cache_key(), __version__)
    if (graph := cache.read(key)) is None:
        cache.write(key, content := _bytes(traced(voiceprint, probes(encoder.rate)[0])))
        return {VOICEPRINT: content}
    return {VOICEPRINT: bytes(graph)}


@functools.cache
def _for_speech(audio_rate: int) -> dict[str, bytes]:
    """These two are for JavaScript: the detector of speech, and the exact ends of a word."""

    def endpoints(samples: torch.Tensor) -> dict[str, torch.Tensor]:
        return {ENDPOINTS: torch.stack(torch_endpoints(samples, audio_rate, 0)).float()}

    ends = _bytes(traced(endpoints, probes(audio_rate)[0]))
    return {DETECTOR: DETECTOR_FILE.read_bytes(), ENDPOINTS: ends}


def _bytes(model: onnx.ModelProto) -> bytes:
    return model.SerializeToString()


class Packer:
    """For `outputs` that have been traced."""

    def __init__(self, outputs: Outputs, example: np.ndarray) -> None:
        system, self._model = outputs.system, outputs.deployment()
        self._attachments = attachments_of(system, example, self._model.usual_rate)
        if outputs.attaches_ready():
            self._attachments |= ready_verifier()
        self._entries: dict[str, Any] = outputs.metadata() | {
            "format_version": current_format("export") if self._model.enrols else WORDS_FORMAT,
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
            key: value if key in TEXT_KEYS else json.dumps(value, ensure_ascii=False)
            for key, value in self._entries.items()
        }
        metadata["contents"] = to_json(self._contents | {"id": self._contents["id"] + variant})
        attachments = self._attachments | {OUTPUTS: others.SerializeToString()}
        return sealed(model.SerializeToString(), metadata, attachments)


def metadata_as_json(container: Container) -> str:
    """One object, for programs that cannot read it from the file."""
    entries = (
        f" {json.dumps(key)}: {json.dumps(value) if key in TEXT_KEYS else value}"
        for key, value in sorted(container.metadata.items(), key=lambda each: len(each[1]))
    )
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _contents(outputs: Outputs, model: Deployment) -> dict[str, Any]:
    system, names = (
        outputs.system,
        [field.name for field in fields(model) if field.name not in ("scorer", "store")],
    )
    frontend, frontends = system.frontend, system.model.frontends()
    limits = [each.longest_torch_seconds for each in frontends if each.longest_torch_seconds]
    calibration = (model.calibration or {}).get("id", "")
    rejecting = confidence_threshold(model.confidences, None, model.none_confidences)
    rejecting = model.listen_threshold if rejecting is None else rejecting
    use = use_of(model)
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
        listen_threshold=use.stream_threshold(),
        word_limits=use.word_limits() if type(use) is Words and not model.connected else None,
        sure_threshold=confidence_threshold(model.confidences, None),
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
