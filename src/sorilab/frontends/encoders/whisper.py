"""`frontend=whisper`: the encoder of Whisper (Radford et al., 2023), on the clip alone."""

import functools
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from torch.nn import functional

from sorilab.downloads.hub import WHISPER
from sorilab.frontends.encoders.devices import CPU
from sorilab.frontends.encoders.encoder import RATE
from sorilab.frontends.encoders.hidden_layers import LOADING, HiddenLayers, from_folder
from sorilab.frontends.encoders.int8 import has_int8, in_int8
from sorilab.sound.probes import probes
from sorilab.sound.torch_frames import constant, cut, power_spectra

_WIDTH, _HOP, _RANGE_IN_DECADES = 400, 160, 8
# More would not stay in the processor's cache between one operation and the next.
_STEPS_PER_BATCH, _STEPS_PER_BATCH_ON_A_GPU = 800, 12_000


@dataclass(eq=False, kw_only=True)
class Whisper(HiddenLayers):
    """The hidden layers of Whisper's encoder.

    transformers pads every clip to 30 s. Here its table of positions is cut to the clip.
    With `int8`, the CPU computes its linear layers in eight bits.
    """

    checkpoint: str = WHISPER
    int8: bool = False

    kinds: ClassVar[tuple[str, ...]] = ("whisper",)
    depths: ClassVar[dict[bool, tuple[float, ...]]] = {
        True: (1 / 6, 2 / 6, 3 / 6),
        False: (3 / 6, 4 / 6, 5 / 6),
    }

    def load(self) -> Any:
        return from_folder(self.folder, may_lack="decoder.").encoder

    def next_layers(self, count: int) -> list[torch.nn.Module]:
        return list(self.net.layers[max(self.taken) :][:count])

    def hidden_states(self, waveforms: Sequence[torch.Tensor]) -> list[torch.Tensor]:
        if not waveforms:
            return []
        net = self.net_for(waveforms[0])
        inputs = [_first_input(net, samples) for samples in waveforms]
        return [x for batch in _batches(inputs) for x in self._taken_of(net, batch)]

    def net_for(self, samples: torch.Tensor) -> Any:
        net = super().net_for(samples)
        if not self.rounds_on(samples.device):
            return net
        with LOADING:
            return _in_int8(net)

    def rounds_on(self, device: torch.device) -> bool:
        """Gradients need the whole weights."""
        return self.int8 and device == CPU and torch.is_inference_mode_enabled() and has_int8()

    def _taken_of(self, net: Any, inputs: Sequence[torch.Tensor]) -> list[torch.Tensor]:
        states = _through_layers(net, inputs, max(self.taken))
        taken = torch.cat([states[number] for number in self.taken], dim=2)[0]
        return _by_clip(taken, [steps.shape[0] for steps in inputs], 0)


def _through_layers(net: Any, inputs: Sequence[torch.Tensor], count: int) -> list[torch.Tensor]:
    """The inputs and each layer's steps. The clips' lie end to end, so that none is padded."""
    states, lengths = [torch.cat([*inputs])[None]], [steps.shape[0] for steps in inputs]
    # Whisper was trained in half precision. The sums between its layers stay in whole.
    with nullcontext() if states[0].is_cpu else in_half_precision(states[0].device):
        for layer in net.layers[:count]:
            states.append(_through_layer(layer, states[-1], lengths))
    if count == net.config.encoder_layers:
        states[-1] = net.layer_norm(states[-1])
    return states


def _through_layer(layer: Any, steps: torch.Tensor, lengths: list[int]) -> torch.Tensor:
    """Of [1, steps, width]: with that first axis, an exported file's products can be quantised."""
    attention, normalised = layer.self_attn, layer.self_attn_layer_norm(steps)
    shape = 1, -1, attention.num_heads, attention.head_dim
    parts = (
        _by_clip(project(normalised).reshape(shape).transpose(1, 2), lengths, 2)
        for project in (attention.q_proj, attention.k_proj, attention.v_proj)
    )
    mixed = [functional.scaled_dot_product_attention(*own) for own in zip(*parts, strict=True)]
    steps = steps + attention.out_proj(torch.cat([x.transpose(1, 2) for x in mixed], 1).flatten(2))
    return steps + layer.fc2(layer.activation_fn(layer.fc1(layer.final_layer_norm(steps))))


def _by_clip(steps: torch.Tensor, lengths: list[int], dim: int) -> list[torch.Tensor]:
    # A trace would keep the length of the one clip that it saw.
    return [steps] if len(lengths) == 1 else [*steps.split(lengths, dim)]


@functools.cache
def _in_int8(net: Any) -> Any:
    return in_int8(net, usual_steps)


def usual_steps(net: Any) -> torch.Tensor:
    """The last layer's, [1, steps, width], for made-up syllables and pauses."""
    inputs = [_first_input(net, torch.from_numpy(samples)) for samples in probes(RATE)]
    return _through_layers(net, inputs, len(net.layers))[-1]


def in_half_precision(device: torch.device) -> Any:
    return torch.autocast(device.type, torch.float16)


def _first_input(net: Any, samples: torch.Tensor) -> torch.Tensor:
    """[steps, width], with each step's position."""
    banks = log_mel(samples, net.config.num_mel_bins).T[None]
    steps = functional.gelu(net.conv2(functional.gelu(net.conv1(banks))))[0].T
    return steps + net.embed_positions(torch.arange(steps.shape[0], device=steps.device))


def log_mel(samples: torch.Tensor, bands: int) -> torch.Tensor:
    """[frames, bands], on Whisper's scale."""
    centred = functional.pad(samples[None], (_WIDTH // 2, _WIDTH // 2), "reflect")[0]
    window, filters = (constant(x).to(samples) for x in (np.hanning(_WIDTH + 1), _filters(bands)))
    frames = cut(centred, _WIDTH, _HOP)[:-1] * window[:-1]
    banks = (power_spectra(frames, _WIDTH) @ filters).clamp(min=1e-10).log10()
    return torch.maximum(banks, banks.max() - _RANGE_IN_DECADES) / 4 + 1


@functools.cache
def _filters(bands: int) -> np.ndarray:
    from transformers import WhisperFeatureExtractor

    return WhisperFeatureExtractor(feature_size=bands).mel_filters


def _batches(inputs: Sequence[torch.Tensor]) -> Iterator[list[torch.Tensor]]:
    most = _STEPS_PER_BATCH if inputs[0].is_cpu else _STEPS_PER_BATCH_ON_A_GPU
    batch: list[torch.Tensor] = []
    for steps in inputs:
        if batch and sum(map(len, batch)) + len(steps) > most:
            yield batch
            batch = []
        batch.append(steps)
    yield batch
