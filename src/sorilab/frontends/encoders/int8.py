"""A frozen net's linear layers in eight bits, which a CPU multiplies twice as fast."""

import copy
from collections.abc import Callable

import torch
from torch import nn

from sorilab.frontends.encoders.devices import Net
from sorilab.kernels.rounding import ZERO, rows_as_bytes

# Without VNNI, a CPU adds pairs of products in 16 bits, which larger weights would overflow.
_LARGEST_WEIGHT = 63
_SMOOTHING = 0.5


def has_int8() -> bool:
    return torch.backends.mkldnn.is_available() and hasattr(torch.ops.onednn, "qlinear_pointwise")


class Int8Linear(nn.Module):
    """Each row has a scale of its own, so no row's result depends on the others in its batch.

    A few of a transformer's channels are far larger than the rest. So each is first centred, and
    shares its size with its weights (Xiao et al., 2023), both by the `usual` inputs.
    """

    def __init__(self, layer: nn.Linear, usual: torch.Tensor) -> None:
        super().__init__()
        weight, centre = layer.weight, usual.mean(dim=0)
        spread = (usual - centre).square().mean(dim=0).sqrt()
        spread = spread + spread.mean() / 2 + 1e-12
        gains = (weight.square().mean(dim=0).sqrt() + 1e-12) ** (
            1 - _SMOOTHING
        ) / spread**_SMOOTHING
        self._centre, self._gains = centre.numpy(), gains.numpy()
        self._bias = nn.functional.linear(centre, weight, layer.bias)
        weight = weight / gains
        steps = weight.abs().amax(dim=1).clamp(min=1e-20) / _LARGEST_WEIGHT
        packed = torch.ops.onednn.qlinear_prepack((weight / steps[:, None]).round().char(), None)
        self._weight = packed, steps, torch.zeros(len(steps), dtype=torch.long)

    def forward(self, input: torch.Tensor) -> torch.Tensor:
        rows = input.reshape(-1, input.shape[-1]).contiguous().numpy()
        rounded, steps = map(torch.from_numpy, rows_as_bytes(rows, self._centre, self._gains))
        sums = torch.ops.onednn.qlinear_pointwise(
            rounded, 1.0, ZERO, *self._weight, None, 1.0, 0, torch.float32, "none", [], ""
        )
        return torch.addcmul(self._bias, sums, steps, out=sums).reshape(*input.shape[:-1], -1)


def in_int8(net: Net, exercise: Callable[[Net], object]) -> Net:
    """A copy, for inference on the CPU. `exercise` gives its layers their usual inputs."""
    rounded = copy.deepcopy(net, {id(weight): weight for weight in net.parameters()})
    inputs: dict[nn.Module, torch.Tensor] = {}

    def note(layer: nn.Module, given: tuple[torch.Tensor]) -> None:
        inputs[layer] = given[0].flatten(end_dim=-2)

    layers = {name: x for name, x in rounded.named_modules() if isinstance(x, nn.Linear)}
    hooks = [layer.register_forward_pre_hook(note) for layer in layers.values()]
    with torch.inference_mode():
        exercise(rounded)
        for name, layer in layers.items():
            if layer in inputs:
                rounded.set_submodule(name, Int8Linear(layer, inputs[layer]))
    for hook in hooks:
        hook.remove()
    return rounded
