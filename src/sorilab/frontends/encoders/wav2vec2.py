"""`frontend=wav2vec2`: wav2vec 2.0 (Baevski et al., 2020), XLS-R, HuBERT or WavLM."""

import copy
import functools
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import torch

from sorilab.errors import UserError
from sorilab.frontends.encoders.hidden_layers import HiddenLayers, from_folder
from sorilab.weights.hub import WAV2VEC2


@dataclass(eq=False, kw_only=True)
class Wav2Vec2(HiddenLayers):
    """Each clip goes through alone, since padding would change the first layer's normalisation."""

    checkpoint: str = WAV2VEC2

    kinds: ClassVar[tuple[str, ...]] = ("wav2vec2", "hubert", "wavlm")
    # The last layers serve the task that it was trained on, and little else.
    depths: ClassVar[dict[bool, tuple[float, ...]]] = {
        True: (1 / 12, 2 / 12, 3 / 12),
        False: (4 / 12, 5 / 12, 6 / 12),
    }

    def load(self) -> Any:
        return from_folder(self.folder, may_lack="masked_spec_embed")

    def top_layers(self, count: int) -> list[torch.nn.Module]:
        if self.net.config.model_type == "wavlm":
            raise UserError("WavLM's layers take their positions from its first, so none is tuned.")
        return list(self.net.encoder.layers[-count:])

    def hidden_states(self, waveforms: Sequence[torch.Tensor]) -> list[torch.Tensor]:
        net, found = self._lower_layers(), []
        for samples in waveforms:
            if self._normalises:
                samples = (samples - samples.mean()) / (samples.var(correction=0) + 1e-7).sqrt()
            states = net(samples[None], output_hidden_states=True).hidden_states
            found.append(torch.cat([states[number][0] for number in self.taken], dim=1))
        return found

    def _lower_layers(self) -> Any:
        """A view of the shared module that stops at the last layer that is taken."""
        net, encoder = (_shallow(each) for each in (self.net, self.net.encoder))
        # Such a model normalises its last state, so one more layer keeps ours from being that.
        count = max(self.taken) + bool(net.config.do_stable_layer_norm)
        encoder.layers, net.encoder = encoder.layers[: max(count, 1)], encoder
        return net

    @functools.cached_property
    def _normalises(self) -> bool:
        path = self.folder / "preprocessor_config.json"
        return not path.is_file() or json.loads(path.read_text("utf-8")).get("do_normalize", True)


def _shallow(module: torch.nn.Module) -> Any:
    other = copy.copy(module)
    other._modules = dict(module._modules)
    return other
