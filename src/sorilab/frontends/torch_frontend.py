"""A front-end in torch: differentiable, on any device, and ready to be traced."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import nn

from sorilab.runtime.errors import UserError
from sorilab.sound import torch_endpoints
from sorilab.sound.torch_frames import resampled


class TorchFrontend(nn.Module):
    """Mono samples [batch, time] at the front-end's rate, to its frames [batch, frames, size].

    With the clips' `lengths` in samples, each is treated as if alone, and is zero after its end.
    """

    hook = "torch_extract"
    """The front-end's method that it is built around."""
    repeats: tuple[str, ...] = ("prepared", "finish", "frame_levels")
    """The front-end's steps that it does in its own way, and so would not see changed."""

    def __init__(self, frontend: Any) -> None:
        super().__init__()
        changed = overridden_after(frontend, "torch_module").intersection(self.repeats)
        if changed or overridden_after(frontend, self.hook):
            raise UserError(
                f"The front-end {type(frontend).__name__} has no torch form; "
                f"give it one by defining `{self.hook}`."
            )
        # In a tuple, or it would count as a layer.
        self._frontend = (frontend,)

    @property
    def frontend(self) -> Any:
        return self._frontend[0]

    def forward(self, samples: torch.Tensor, lengths: torch.Tensor | None = None) -> torch.Tensor:
        return self.frames_and_levels(samples, lengths)[0]

    def frames_and_levels(
        self, samples: torch.Tensor, lengths: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Also each frame's level in decibels [batch, frames], with the loudest at 0."""
        frames = self.analyses(samples, lengths)
        return self.selected(frames), torch.zeros_like(frames[..., 0])

    def analyses(self, samples: torch.Tensor, lengths: torch.Tensor | None) -> torch.Tensor:
        samples, extract = self.trimmed(samples), self.frontend.torch_extract
        if lengths is None or self.frontend.trim:
            return torch.stack([extract(samples[row]) for row in range(len(samples))])
        own = [extract(x[:n]) for x, n in zip(samples, lengths.tolist(), strict=True)]
        return nn.utils.rnn.pad_sequence(own, batch_first=True)

    def frame_counts(self, lengths: torch.Tensor) -> torch.Tensor:
        """How many frames clips of these lengths give."""
        if not self.frontend.frame_based:
            return lengths
        return ((lengths - self.frontend.width) // self.frontend.hop + 1).clamp(min=1)

    def trimmed(self, samples: torch.Tensor) -> torch.Tensor:
        if not (frontend := self.frontend).trim:
            return samples
        if len(samples) > 1:
            raise UserError("Trimmed clips differ in length; give them one at a time.")
        return torch_endpoints.trimmed(samples[0], frontend.rate, *frontend.trim_seconds)[None]

    def selected(self, frames: torch.Tensor) -> torch.Tensor:
        return frames if self.frontend.selected is None else frames[..., self.frontend.selected]


@dataclass
class TorchClip:
    """A `Clip` in tensors, with the mono `samples` [time] at `rate` that it is made from."""

    samples: torch.Tensor
    rate: int
    frontend: Any
    at_other_rates: Mapping[int, torch.Tensor] = field(default_factory=dict)
    """The same recording. One that is not empty serves in place of resampling."""

    @property
    def frames(self) -> torch.Tensor:
        return self._analysis[0][0]

    @property
    def level(self) -> torch.Tensor:
        return self._analysis[1][0]

    def through(self, frontend: Any) -> "TorchClip":
        """The same samples, for a model that may have another front-end."""
        return self if frontend is self.frontend else replace(self, frontend=frontend)

    @functools.cached_property
    def _analysis(self) -> tuple[torch.Tensor, torch.Tensor]:
        samples = resampled(self.samples, self.rate, self.frontend.rate)
        if (given := self.at_other_rates.get(self.frontend.rate)) is not None:
            lengths = [torch.ones_like(x, dtype=torch.long).sum() for x in (given, samples)]
            samples = torch.cat([given, samples])[: torch.where(lengths[0] > 0, *lengths)]
        return self.frontend.torch_module().frames_and_levels(samples[None])


def overridden_after(part: object, torch_form: str) -> set[str]:
    """Methods that a subclass has changed since the `torch_form` that it inherits was written."""
    classes = type(part).__mro__
    author = next(index for index, each in enumerate(classes) if torch_form in vars(each))
    names = {name for each in classes[:author] for name in vars(each) if name[0] != "_"}
    return {name for name in names if callable(getattr(classes[author], name, None))}


def inside_of(rows: torch.Tensor, counts: torch.Tensor | None) -> torch.Tensor:
    """[batch, time, 1]: 1 up to each clip's end."""
    if counts is None:
        return torch.ones_like(rows[..., :1])
    return (torch.arange(rows.shape[1], device=rows.device) < counts[:, None])[..., None].float()


def mean_inside(rows: torch.Tensor, inside: torch.Tensor) -> torch.Tensor:
    return (rows * inside).sum(dim=1, keepdim=True) / inside.sum(dim=1, keepdim=True)
