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
from sorilab.frontends.encoders.hidden_layers import HiddenLayers, from_folder
from sorilab.sound.torch_frames import constant, cut, power_spectra

_WIDTH, _HOP, _RANGE_IN_DECADES = 400, 160, 8
# More would not stay in the processor's cache between one operation and the next.
_STEPS_PER_BATCH, _STEPS_PER_BATCH_ON_A_GPU = 800, 12_000


@dataclass(eq=False, kw_only=True)
class Whisper(HiddenLayers):
    """The hidden layers of Whisper's encoder.

    transformers pads every clip to 30 s. Here its table of positions is cut to the clip.
    """

    checkpoint: str = WHISPER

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
        inputs, found = [_first_input(net, x) for x in waveforms], dict[int, torch.Tensor]()
        for batch in _like_lengths(inputs):
            found |= zip(batch, self._through_layers(net, [inputs[x] for x in batch]), strict=True)
        return [found[index] for index in range(len(inputs))]

    def _through_layers(self, net: Any, inputs: Sequence[torch.Tensor]) -> list[torch.Tensor]:
        steps, mask = inputs[0][None], None
        if len(inputs) > 1:
            steps = torch.nn.utils.rnn.pad_sequence(list(inputs), batch_first=True)
            ends = torch.tensor([len(each) for each in inputs])[:, None, None, None]
            mask = torch.where(torch.arange(steps.shape[1]) < ends, 0.0, -torch.inf).to(
                steps.device
            )
        states = [steps]
        # Whisper was trained in half precision. The sums between its layers stay in whole.
        with nullcontext() if steps.is_cpu else in_half_precision(steps.device):
            for layer in net.layers[: max(self.taken)]:
                states.append(layer(states[-1], mask))
        if max(self.taken) == self.depth:
            states[-1] = net.layer_norm(states[-1])
        joined = torch.cat([states[number] for number in self.taken], dim=2)
        return [joined[row, : each.shape[0]] for row, each in enumerate(inputs)]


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


def _like_lengths(inputs: Sequence[torch.Tensor]) -> Iterator[list[int]]:
    """Batches of their numbers, in which padding wastes little."""
    batch: list[int] = []
    most = _STEPS_PER_BATCH if inputs[0].is_cpu else _STEPS_PER_BATCH_ON_A_GPU
    for index in sorted(range(len(inputs)), key=lambda each: len(inputs[each])):
        length = len(inputs[index])
        if batch and ((len(batch) + 1) * length > most or length > 1.2 * len(inputs[batch[0]])):
            yield batch
            batch = []
        batch.append(index)
    yield from filter(None, [batch])
