"""Encoders in ONNX files: Google's speech_embedding, and any of the user's."""

import functools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch

from sorilab.downloads.weights import SPEECH_EMBEDDING
from sorilab.frontends.encoders.encoder import (
    RATE,
    Encoder,
    kaldi_banks,
    torch_kaldi_banks,
)
from sorilab.frontends.spectra import SAMPLE_SCALE
from sorilab.runtime.errors import UserError
from sorilab.runtime.onnx_sessions import open_session
from sorilab.sound.torch_frames import FileCall

_WINDOW, _TRANSFORM, _BANKS = 400, (2, 257, 512), (257, 32)
InputKind = Literal["samples", "fbank", "fbank_hamming"]
# With this much on each side, a window of 0.775 s is centred on every moment of the clip.
PADDING_SECONDS = 0.36
PEAK = 0.5
# Or every thread would open a session of its own before the first is cached.
_OPENING = threading.Lock()


def pruned(path: Path) -> bytes:
    """Its Fourier transform is a matrix product, a quarter of all its work. Most of that goes on
    bins that no mel bank reads, or on the zeros that pad a window.

    A graph of another build is left as it is.
    """
    import onnx
    from onnx.numpy_helper import from_array, to_array

    model = onnx.load(path)
    bodies = [x.attribute[0].g for x in model.graph.node if x.op_type == "Loop"]
    constants = {tuple(x.dims): x for graph in (model.graph, *bodies) for x in graph.initializer}
    pads = [x for body in bodies for x in body.node if x.op_type == "Pad"]
    if len(pads) == 1 and {_TRANSFORM, _BANKS} <= constants.keys():
        transform, banks = constants[_TRANSFORM], constants[_BANKS]
        read = to_array(banks).any(axis=1)
        transform.CopyFrom(from_array(to_array(transform)[:, read, :_WINDOW], transform.name))
        banks.CopyFrom(from_array(to_array(banks)[read], banks.name))
        pads[0].op_type = "Identity"
        del pads[0].input[1:]
        for body in bodies:
            del body.value_info[:]
    return model.SerializeToString()


@dataclass(eq=False, kw_only=True)
class OnnxEncoder(Encoder):
    """Takes `samples` [1, time] between -1 and 1, or 80 banks [1, frames, 80] less their mean:
    `fbank` as 3D-Speaker makes them, `fbank_hamming` as WeSpeaker does.

    Its first output's last dimension is the embedding, and any others are steps.
    """

    path: str = ""
    kind: InputKind = "samples"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.weights_file().is_file():
            raise UserError(f"model.encoder={self.path}: no such file.")

    def weights_file(self) -> Path:
        return Path(self.path).expanduser()

    def encode(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [self.run(self.input_of(waveform)) for waveform in waveforms]

    def input_of(self, samples: np.ndarray) -> np.ndarray:
        if self.kind == "fbank_hamming":
            return kaldi_banks(samples * np.float32(SAMPLE_SCALE), "hamming")
        return samples if self.kind == "samples" else kaldi_banks(samples)

    def torch_extract(self, samples: torch.Tensor) -> torch.Tensor:
        if self.kind == "fbank_hamming":
            samples = torch_kaldi_banks(samples * SAMPLE_SCALE, "hamming")
        elif self.kind == "fbank":
            samples = torch_kaldi_banks(samples)
        size = self.encode([np.random.default_rng(0).normal(0, 0.1, 2 * RATE).astype("f")])[
            0
        ].shape[1]
        return FileCall.apply(lambda x: self.run(x[0]), str(self._file), samples[None]).reshape(
            -1, size
        )

    @functools.cached_property
    def _file(self) -> Path:
        return self.weights_file()

    def run(self, given: np.ndarray) -> np.ndarray:
        # onnxruntime's exceptions have no base class of their own.
        try:
            with _OPENING:
                session = _session(self._graph, self._file, self.digest, *self.external_digests)
            output = session.run(None, {session.get_inputs()[0].name: given[None]})[0]
        except Exception as error:
            raise UserError(
                f"{self.weights_file()} cannot embed {self.kind} of shape {[1, *given.shape]}; "
                f"see model.encoder_input. {' '.join(str(error).split())}"
            ) from None
        if not output.size or not np.isfinite(output).all():
            raise UserError(f"{self.weights_file()} gives no usable embedding of a clip.")
        return output.reshape(-1, output.shape[-1]).astype(np.float32)

    @staticmethod
    def _graph(path: Path) -> str | bytes:
        """What onnxruntime is given to run."""
        return str(path)


@dataclass(eq=False, kw_only=True)
class SpeechEmbedding(OnnxEncoder):
    """96 values every 80 ms (Lin et al., 2020), as the local-wake package converted it."""

    hop_ms: float = 80

    def weights_file(self) -> Path:
        return SPEECH_EMBEDDING.path()

    def input_of(self, samples: np.ndarray) -> np.ndarray:
        samples = samples - samples.mean()
        level = np.float32(PEAK / max(np.abs(samples).max(), 1e-9))
        return np.pad(samples * level, round(PADDING_SECONDS * RATE))

    def torch_extract(self, samples: torch.Tensor) -> torch.Tensor:
        samples, padding = samples - samples.mean(), round(PADDING_SECONDS * RATE)
        level = PEAK / samples.abs().max().clamp(min=1e-9)
        return super().torch_extract(torch.nn.functional.pad(samples * level, (padding, padding)))

    @staticmethod
    def _graph(path: Path) -> str | bytes:
        # Pruning only saves time, so an installation without onnx still works.
        if find_spec("onnx") is None:
            return str(path)
        return pruned(path)


@functools.lru_cache(maxsize=4)
def _session(graph: Callable[[Path], str | bytes], path: Path, *digests: str | None) -> Any:
    return open_session(graph(path))
