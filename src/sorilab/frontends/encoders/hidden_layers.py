"""The front-ends whose frames are layers of a transformer: Whisper, and the wav2vec2 family."""

import functools
import json
import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import nn

from sorilab.downloads.hub import (
    PREPROCESSING,
    checkpoint_digest,
    checkpoint_folder,
    commit_of,
    weights_in,
)
from sorilab.frontends.encoders.devices import frozen_on
from sorilab.frontends.encoders.encoder import RATE, Encoder, one_torch_thread
from sorilab.frontends.spectra import DECIBELS_PER_NAT, SAMPLE_SCALE, level_db
from sorilab.frontends.torch_frontend import TorchFrontend
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import digest_of
from sorilab.sound.torch_frames import constant, length_of

STEP_MS, STEP = 20, 320
_WINDOW_MS, _MOST_SAMPLES = 25.0, 30 * RATE
_LARGEST_HALF = float(np.finfo(np.float16).max)
# Or every thread would load a model of its own before the first is cached.
LOADING = threading.Lock()
_LOADED: dict[str, Any] = {}


class _Linear(nn.Linear):
    def forward(self, input: torch.Tensor) -> torch.Tensor:
        is_plain = input.is_cpu and input.dtype == torch.float32 and not torch.jit.is_tracing()
        if not (is_plain and torch.is_inference_mode_enabled()):
            return super().forward(input)
        return torch.ops.mkldnn._linear_pointwise(input, self.weight, self.bias, "none", [], "")


def with_onednn(net: nn.Module) -> nn.Module:
    """The same net. Only inference changes, and only where this torch has the operator."""
    # With nothing wider to use, MKL is a tenth quicker.
    if torch.backends.cpu.get_cpu_capability() == "AVX2":
        return net
    if torch.backends.mkldnn.is_available() and hasattr(torch.ops.mkldnn, "_linear_pointwise"):
        for layer in net.modules():
            if type(layer) is nn.Linear:
                layer.__class__ = _Linear
    return net


@dataclass(eq=False, kw_only=True)
class HiddenLayers(Encoder):
    """The `layers` side by side, averaged over each `hop_ms`. Layer 0 is the first one's input.

    A clip of over 30 s is heard in equal windows.
    """

    checkpoint: str = ""
    layers: list[NonNegativeInt] | None = None
    dimensions: PositiveInt | None = None
    projection: Literal["auto", "lda", "pca"] = "auto"
    window_ms: float = _WINDOW_MS
    hop_ms: float = STEP_MS

    kinds: ClassVar[tuple[str, ...]]
    """transformers' names for the models that it takes."""
    depths: ClassVar[dict[bool, tuple[float, ...]]]
    """The usual layers, as shares of all: for speakers, and otherwise."""
    longest_torch_seconds: ClassVar[float | None] = _MOST_SAMPLES / RATE
    cache_type: ClassVar[str] = "<f2"
    finishing_settings: ClassVar[tuple[str, ...]] = ("select", "dimensions", "projection", "hop_ms")

    def __post_init__(self) -> None:
        super().__post_init__()
        fixed = (self.window_ms, self.sample_rate) == (_WINDOW_MS, RATE)
        if not fixed or self.hop_ms % STEP_MS or self.hop_ms <= 0:
            raise UserError(
                f"An encoder hears {RATE} Hz and has its own window; frontend.hop_ms may be a "
                f"multiple of {STEP_MS}."
            )
        self._open()
        if self.layers is not None and not (self.layers and max(self.layers) <= self.depth):
            raise UserError(f"{self.checkpoint} has the layers 0 to {self.depth}; list some.")
        self.taken = self.layers or self._usual_layers(for_speakers=False)
        self.reduction: tuple[np.ndarray, np.ndarray] | None = None
        """A centre and a matrix, once it has seen training data."""

    def fill_defaults(self, speakers: bool, widest: int | None) -> None:
        self.taken = self.layers or self._usual_layers(speakers)
        self.dimensions = self.dimensions or widest

    def load(self) -> Any:
        """transformers' module, from `folder`."""
        raise NotImplementedError

    def hidden_states(self, waveforms: Sequence[torch.Tensor]) -> list[torch.Tensor]:
        """[steps, the layers' widths] for each, on the waveforms' device."""
        raise NotImplementedError

    def next_layers(self, count: int) -> list[torch.nn.Module]:
        """Those above the last that is taken, which fine-tuning copies."""
        raise NotImplementedError

    @property
    def net(self) -> Any:
        """Front-ends of one checkpoint share it."""
        with LOADING, torch.inference_mode(False), torch.random.fork_rng(devices=[]):
            if self.digest not in _LOADED:
                _LOADED[self.digest] = with_onednn(self.load()).eval().requires_grad_(False)
            return _LOADED[self.digest]

    def net_for(self, samples: torch.Tensor) -> Any:
        return frozen_on(self.net, samples.device)

    def weights_file(self) -> Path:
        return weights_in(self.folder)[0]

    @functools.cached_property
    def digest(self) -> str:
        return checkpoint_digest(self.folder)

    def traced_bytes(self) -> int:
        unused = getattr(self.net, "encoder", self.net).layers[max(self.taken) :]
        return sum(parameter.nbytes for parameter in self.net.parameters()) - sum(
            parameter.nbytes for parameter in unused.parameters()
        )

    def provenance(self) -> dict[str, str]:
        found = {f"{self.checkpoint}/{x.name}": digest_of(x) for x in weights_in(self.folder)}
        return found | ({f"{self.checkpoint} commit": x} if (x := commit_of(self.folder)) else {})

    def encode(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        windows = [_windows(torch.from_numpy(waveform.copy())) for waveform in waveforms]
        with one_torch_thread(), torch.inference_mode():
            found = iter(self.hidden_states([x.to(self.device) for own in windows for x in own]))
            joined = ((torch.cat(own), torch.cat([next(found) for _ in own])) for own in windows)
            return [_with_energy(samples, steps.cpu()).numpy() for samples, steps in joined]

    def torch_extract(self, samples: torch.Tensor) -> torch.Tensor:
        return self._pooled(_with_energy(samples, self.hidden_states([samples])[0]))

    def torch_module(self) -> TorchFrontend:
        return _TorchLayers(self)

    def finish(self, analysis: np.ndarray) -> np.ndarray:
        steps = torch.from_numpy(np.require(analysis[:, :-1], requirements="W")).float()
        frames = self._pooled(steps).numpy()
        if self.reduction and len(frames):
            frames = (frames - self.reduction[0]) @ self.reduction[1]
        return super().finish(frames) if len(frames) else frames

    def frame_levels(self, analysis: np.ndarray) -> np.ndarray:
        return level_db(self._pooled(torch.tensor(analysis[:, -1:]).float()).numpy())

    def cache_key(self) -> str:
        return f"{super().cache_key()}{self.taken}"

    def state(self) -> dict[str, Any]:
        own = {"layers": self.taken, "reduction": self.reduction, "commit": commit_of(self.folder)}
        return super().state() | own

    def restore(self, state: dict[str, Any]) -> None:
        if state["weights"] != self.digest and re.fullmatch(
            "[0-9a-f]{40}", state.get("commit") or ""
        ):
            self._open(state["commit"])
        if state["weights"] == checkpoint_digest(self.folder, without=PREPROCESSING):
            # It was trained without those settings, and must go on hearing as it did.
            self.digest, self.preprocessing = state["weights"], dict[str, Any]()
        super().restore(state)
        self.taken, self.reduction = state["layers"], state["reduction"]

    def _open(self, commit: str | None = None) -> None:
        self.folder = checkpoint_folder(self.checkpoint, commit)
        vars(self).pop("digest", None)
        config, self.preprocessing = (
            _settings(self.folder / x) for x in ("config.json", PREPROCESSING)
        )
        if (kind := config.get("model_type")) not in self.kinds:
            raise UserError(f"{self.checkpoint} is a {kind} model, not {' or '.join(self.kinds)}.")
        self.depth: int = config.get("encoder_layers") or config["num_hidden_layers"]

    def _usual_layers(self, for_speakers: bool) -> list[int]:
        return sorted({max(round(self.depth * each), 1) for each in self.depths[for_speakers]})

    def _pooled(self, steps: torch.Tensor) -> torch.Tensor:
        """This comes after the cache, so that one pass of the encoder serves every `hop_ms`."""
        if (size := self.hop // STEP) == 1 or not steps.numel():
            return steps
        count = length_of(steps)
        places = torch.arange((count + size - 1) // size * size).reshape(-1, size)  # type: ignore[call-overload]
        return steps[places.clamp(max=count - 1)].mean(dim=1)


class _TorchLayers(TorchFrontend):
    hook = "hidden_states"

    def frames_and_levels(
        self, samples: torch.Tensor, lengths: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        analysis = self.analyses(samples, lengths)
        frames, energy = analysis[..., :-1], analysis[..., -1]
        if reduction := self.frontend.reduction:
            frames = (frames - constant(reduction[0]).to(frames)) @ constant(reduction[1]).to(
                frames
            )
        return self.selected(frames), (energy - energy.amax(1, keepdim=True)) * DECIBELS_PER_NAT


def _settings(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_bytes()) if path.is_file() else {}
    except ValueError:
        raise UserError(f"{path} is damaged.") from None


def _with_energy(samples: torch.Tensor, steps: torch.Tensor) -> torch.Tensor:
    """Each step, and last its log energy."""
    heard = torch.arange(steps.shape[0])[:, None] * STEP + torch.arange(STEP)
    blocks = SAMPLE_SCALE * samples[heard.clamp(max=length_of(samples) - 1)]
    energy = (blocks - blocks.mean(dim=1, keepdim=True)).square().sum(dim=1, keepdim=True)
    return torch.cat([steps.clamp(-_LARGEST_HALF, _LARGEST_HALF), energy.clamp(min=1).log()], dim=1)


def _windows(samples: torch.Tensor) -> list[torch.Tensor]:
    count = -(-len(samples) // _MOST_SAMPLES)
    return list(samples.split(-(-len(samples) // (count * STEP)) * STEP))


def from_folder(folder: Path, may_lack: str) -> Any:
    """transformers would give random values to any weights that the files lack."""
    import transformers
    from transformers.utils import logging

    level, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    # Each format's reader has errors of its own.
    try:
        model, report = transformers.AutoModel.from_pretrained(
            folder, dtype=torch.float32, output_loading_info=True, trust_remote_code=False
        )
    except Exception as error:
        raise UserError(
            f"{folder} cannot be loaded: {' '.join(str(error).split())[:300]}"
        ) from None
    finally:
        logging.set_verbosity(level)
        if bars:
            logging.enable_progress_bar()
    if missing := sorted(x for x in report["missing_keys"] if not x.startswith(may_lack)):
        raise UserError(f"{folder} lacks {len(missing)} of its model's weights, as {missing[0]}.")
    return model
