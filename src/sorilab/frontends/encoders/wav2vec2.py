"""`frontend=wav2vec2`: wav2vec 2.0 (Baevski et al., 2020), XLS-R, HuBERT or WavLM."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import torch

from sorilab.downloads.hub import WAV2VEC2
from sorilab.frontends.encoders.hidden_layers import HiddenLayers, from_folder
from sorilab.runtime.errors import UserError


@dataclass(eq=False, kw_only=True)
class Wav2Vec2(HiddenLayers):
    """The hidden layers of wav2vec 2.0, XLS-R, HuBERT or WavLM.

    Each clip goes through alone, since padding would change the first layer's normalisation.
    """

    checkpoint: str = WAV2VEC2

    kinds: ClassVar[tuple[str, ...]] = ("wav2vec2", "hubert", "wavlm")
    # The last layers serve the task that it was trained on, and little else.
    depths: ClassVar[dict[bool, tuple[float, ...]]] = {
        True: (1 / 12, 2 / 12, 3 / 12),
        False: (4 / 12, 5 / 12, 6 / 12),
    }

    def load(self) -> Any:
        return from_folder(self.folder, may_lack="masked_spec_embed")

    def next_layers(self, count: int) -> list[torch.nn.Module]:
        if self.net.config.model_type == "wavlm":
            raise UserError("WavLM's layers take their positions from its first, so none is tuned.")
        return list(self.net.encoder.layers[max(self.taken) :][:count])

    def hidden_states(self, waveforms: Sequence[torch.Tensor]) -> list[torch.Tensor]:
        # A view of the shared module, which stops at the last layer that is taken. transformers'
        # own record of the states would add its hooks to the shared layers again for each view.
        shared = self.net_for(waveforms[0]) if waveforms else self.net
        net, encoder = _shallow(shared), _shallow(shared.encoder)
        layers = [_Recorded(layer) for layer in encoder.layers[: max(*self.taken, 1)]]
        encoder.layers, net.encoder, found = torch.nn.ModuleList(layers), encoder, []
        for samples in waveforms:
            if self.preprocessing.get("do_normalize", True):
                samples = (samples - samples.mean()) / (samples.var(correction=0) + 1e-7).sqrt()
            net(samples[None])
            states = [layers[0].given, *(layer.made for layer in layers)]
            found.append(torch.cat([states[number][0] for number in self.taken], dim=1))
        return found


class _Recorded(torch.nn.Module):
    """A layer that keeps its last input and output."""

    def __init__(self, layer: torch.nn.Module) -> None:
        super().__init__()
        self.layer = layer

    def forward(self, states: torch.Tensor, *more: Any, **named: Any) -> Any:
        found = self.layer(states, *more, **named)
        self.given, self.made = states, found[0] if isinstance(found, tuple) else found
        return found


def _shallow(module: torch.nn.Module) -> Any:
    other = copy.copy(module)
    other._modules = dict(module._modules)
    return other
