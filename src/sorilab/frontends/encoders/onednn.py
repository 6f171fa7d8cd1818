"""Linear layers through oneDNN, where torch's usual MKL is half as fast: on AMD with AVX-512."""

import torch
from torch import nn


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
