"""The smaller graphs that travel with a model: to find speech, to guard, and to screen."""

import functools
from importlib.metadata import distribution

import numpy as np
import onnx
import torch

from sorilab.exporting.probes import probes
from sorilab.exporting.tracing import Function, traced
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.runs.system import System
from sorilab.runtime.exported.graphs import DETECTOR, ENDPOINTS, GATE, PROFILE
from sorilab.sound.silero import RATE
from sorilab.sound.torch_endpoints import torch_endpoints
from sorilab.sound.torch_voice_activity import torch_speech_odds


def attachments_of(system: System, example: np.ndarray, audio_rate: int) -> dict[str, bytes]:
    rate, functions = system.frontend.rate, dict[str, Function]()

    def profile(samples: torch.Tensor) -> dict[str, torch.Tensor]:
        clip = TorchClip(samples, rate, system.profile_frontend())
        return {"cepstra": clip.frames, "level": clip.level}

    def gate(samples: torch.Tensor) -> dict[str, torch.Tensor]:
        found = system.model.torch_gate(TorchClip(samples, rate, system.frontend))
        return {} if found is None else {GATE: found}

    if system.task.goal.enrols:
        functions[PROFILE] = profile
    if gate(torch.from_numpy(example)):
        functions[GATE] = gate
    return _for_speech(audio_rate) | {
        name: _bytes(traced(x, example)) for name, x in functions.items()
    }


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
