"""The graphs that travel with a model: to find speech, to screen, and the ready verifier."""

import functools
from importlib.metadata import distribution

import numpy as np
import onnx
import torch

from sorilab import __version__
from sorilab.cache import DiskCache, fingerprint
from sorilab.exporting.probes import probes
from sorilab.exporting.tracing import traced
from sorilab.frontends.encoders.voiceprints import Voiceprints
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.runs.system import System
from sorilab.runtime.exported.graphs import DETECTOR, ENDPOINTS, GATE, VOICEPRINT
from sorilab.sound.silero import RATE
from sorilab.sound.torch_endpoints import torch_endpoints
from sorilab.sound.torch_voice_activity import torch_speech_odds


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
    """The detector takes `RATE`. The endpoints, which are for JavaScript, take the audio's."""

    def detector(samples: torch.Tensor) -> dict[str, torch.Tensor]:
        return dict(zip(("odds", "levels"), torch_speech_odds(samples), strict=True))

    def endpoints(samples: torch.Tensor) -> dict[str, torch.Tensor]:
        return {ENDPOINTS: torch.stack(torch_endpoints(samples, audio_rate, 0)).float()}

    found = traced(detector, probes(RATE)[0])
    # Its licence asks to go with every copy.
    notices = (x for x in distribution("silero-vad").files or () if x.name.startswith("LICENSE"))
    found.doc_string = "\n".join(["This holds Silero VAD.", *(x.read_text() for x in notices)])
    return {DETECTOR: _bytes(found), ENDPOINTS: _bytes(traced(endpoints, probes(audio_rate)[0]))}


def _bytes(model: onnx.ModelProto) -> bytes:
    return model.SerializeToString()
