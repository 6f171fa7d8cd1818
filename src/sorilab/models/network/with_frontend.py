"""`model.torch_frontend`: the front-end as the first layer of the net."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import nn

from sorilab.data import Clip
from sorilab.frontends.samples import Samples
from sorilab.models.network.crops import Mask, as_input
from sorilab.models.scaling import Scale, standard_scale

_CLIPS_FOR_A_SCALE = 500


def frontend_scale(samples: Samples, clips: Sequence[Clip]) -> Scale:
    """What brings the frames that the net computes to unit variance."""
    module = samples.remaining_analysis().torch_module()
    some = [
        x
        for x in clips[:: len(clips) // _CLIPS_FOR_A_SCALE + 1]
        if x.length >= module.frontend.width
    ]
    return standard_scale([module(as_input(x.frames[:], 1).T)[0].numpy() for x in some])


class WithFrontend(nn.Module):
    """Samples [batch, time, 1] to the steps that `net` makes of their frames."""

    centre: torch.Tensor
    factor: torch.Tensor

    def __init__(
        self, samples: Samples, scale: Scale, masks: Sequence[Mask], net: nn.Module
    ) -> None:
        super().__init__()
        self.frontend, self.masks, self.net = (
            samples.remaining_analysis().torch_module(),
            masks,
            net,
        )
        self.register_buffer("centre", torch.tensor(scale.centre), persistent=False)
        self.register_buffer("factor", torch.tensor(scale.factor), persistent=False)

    def forward(self, samples: torch.Tensor, lengths: torch.Tensor) -> torch.Tensor:
        padded = bool((lengths < samples.shape[1]).any())
        frames = self.frontend(samples[..., 0], lengths if padded else None).to(self.centre.dtype)
        frames, counts = (frames - self.centre) * self.factor, self.frontend.frame_counts(lengths)
        if padded or (self.training and self.masks):
            own = [self._masked(x[:n]) for x, n in zip(frames, counts.tolist(), strict=True)]
            frames = nn.utils.rnn.pad_sequence(own, batch_first=True)
        return self.net(frames, counts)

    def _masked(self, frames: torch.Tensor) -> torch.Tensor:
        kept = torch.ones(frames.shape)
        for mask in self.masks if self.training else ():
            # Drawn from torch's generator, so that a resumed run goes on exactly.
            kept = mask(kept, np.random.default_rng(int(torch.randint(2**62, ()))))
        return frames * kept.to(frames.device)
