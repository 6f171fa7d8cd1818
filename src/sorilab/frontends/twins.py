"""Twins in torch of `fbank`, `mfcc`, `continuant` and `raw`: differentiable, and on any device."""

import numpy as np
import torch
from torch import nn

from sorilab.errors import UserError
from sorilab.frontends.continuant import Continuant
from sorilab.frontends.frontend import (
    DECIBELS_PER_NAT,
    ENERGY_RANGE_DB,
    SAMPLE_SCALE,
    SHORTEST_TRIM_SECONDS,
    Frontend,
)
from sorilab.frontends.mel import Fbank, Mfcc
from sorilab.frontends.raw import Raw
from sorilab.frontends.spectra import cosine_transform, filter_bank
from sorilab.sound.endpoints_twin import trimmed
from sorilab.sound.torch_frames import cut, power_spectra
from sorilab.sound.torchaudio_import import torchaudio


class Twin(nn.Module):
    """Mono samples [batch, time] at the front-end's rate, to its frames [batch, frames, size].

    With the clips' `lengths` in samples, each is treated as if alone, and is zero after its end.
    """

    def __init__(self, frontend: Frontend) -> None:
        super().__init__()
        # In a tuple, or it would count as a layer.
        self._frontend = (frontend,)

    @property
    def frontend(self) -> Frontend:
        return self._frontend[0]

    def frame_counts(self, lengths: torch.Tensor) -> torch.Tensor:
        """How many frames clips of these lengths give."""
        return lengths

    def _trimmed(self, samples: torch.Tensor, least_seconds: float) -> torch.Tensor:
        if not self.frontend.trim:
            return samples
        if len(samples) > 1:
            raise UserError("Trimmed clips differ in length; give them one at a time.")
        return trimmed(samples[0], self.frontend.rate, least_seconds=least_seconds)[None]


def twin_of(frontend: Frontend) -> Twin:
    """A module that gives the same frames as `frontend`, with gradients to the samples.

    >>> twin_of(Mfcc(sample_rate=16000, energy=True, delta=True))(torch.randn(2, 16000)).shape
    torch.Size([2, 98, 26])
    """
    if type(frontend) is Raw:
        return RawTwin(frontend)
    if type(frontend) not in (Fbank, Mfcc, Continuant):
        raise UserError(
            f"The front-end {type(frontend).__name__} has no twin in torch; fbank, mfcc, "
            "continuant and raw have."
        )
    return FilterBankTwin(frontend)


class RawTwin(Twin):
    def forward(self, samples: torch.Tensor, lengths: torch.Tensor | None = None) -> torch.Tensor:
        samples = self._trimmed(samples, 0)[..., None]
        inside = _inside(samples, None if self.frontend.trim else lengths)
        centred = (samples - _mean(samples, inside))[..., 0]
        emphasised = torchaudio.functional.preemphasis(centred, self.frontend.preemphasis)[
            ..., None
        ]
        return inside * emphasised / (_mean(emphasised.square(), inside) + 1e-20).sqrt()


class FilterBankTwin(Twin):
    window: torch.Tensor
    bank: torch.Tensor
    transform: torch.Tensor

    def __init__(self, frontend: Frontend) -> None:
        super().__init__(frontend)
        bank, transform = _bank_and_transform(frontend)
        parts = {"window": frontend.window(), "bank": bank.T[: frontend.fft_size // 2 + 1]}
        for name, values in (parts | {"transform": frontend.liftered(transform)}).items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)

    def frame_counts(self, lengths: torch.Tensor) -> torch.Tensor:
        return ((lengths - self.frontend.width) // self.frontend.hop + 1).clamp(min=1)

    def forward(self, samples: torch.Tensor, lengths: torch.Tensor | None = None) -> torch.Tensor:
        return self.frames_and_levels(samples, lengths)[0]

    def frames_and_levels(
        self, samples: torch.Tensor, lengths: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Also each frame's level in decibels [batch, frames], with the loudest at 0."""
        frontend = self.frontend
        # Power spans too wide a range for half precision.
        with torch.autocast(samples.device.type, enabled=False):
            statics, energy = self._analysed(self._trimmed(samples.float(), SHORTEST_TRIM_SECONDS))
            counts = None if lengths is None or frontend.trim else self.frame_counts(lengths)
            inside = _inside(energy, counts)
            levels = (energy - (energy * inside).amax(dim=1, keepdim=True)) * DECIBELS_PER_NAT
            parts = [self._normalised(statics, energy, levels, inside)]
            if frontend.delta or frontend.delta_delta:
                slopes = _deltas(parts[0], counts)
                parts += [slopes] * frontend.delta
                parts += [_deltas(slopes, counts)] if frontend.delta_delta else []
            frames = torch.cat(parts, dim=2) * inside
        return frames if frontend.selected is None else frames[..., frontend.selected], levels[
            ..., 0
        ]

    def _analysed(self, samples: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        frontend = self.frontend
        frames = cut(samples * SAMPLE_SCALE, frontend.width, frontend.hop)
        frames = frames - frames.mean(dim=2, keepdim=True)
        spectra = power_spectra(
            emphasised(frames, frontend.preemphasis) * self.window, frontend.fft_size
        )
        if not getattr(frontend, "power", True):
            spectra = (spectra + 1e-12).sqrt()
        coefficients = (spectra @ self.bank.float()).clamp(min=1).log() @ self.transform.float()
        return coefficients, frames.square().sum(dim=2, keepdim=True).clamp(min=1).log()

    def _normalised(
        self,
        statics: torch.Tensor,
        energy: torch.Tensor,
        levels: torch.Tensor,
        inside: torch.Tensor,
    ) -> torch.Tensor:
        frontend = self.frontend
        if frontend.normalize != "none":
            statics, energy = statics - _mean(statics, inside), energy - _mean(energy, inside)
        if frontend.energy_reference == "peak":
            energy = levels.clamp(min=-ENERGY_RANGE_DB) / DECIBELS_PER_NAT
        if frontend.energy:
            statics = torch.cat([statics, energy], dim=2)
        if frontend.normalize != "mean_variance":
            return statics
        centred = statics - _mean(statics, inside)
        return centred / _mean(centred.square(), inside).clamp(min=1e-10).sqrt()


def emphasised(frames: torch.Tensor, coefficient: float) -> torch.Tensor:
    """Each frame alone, with its first sample as its own predecessor."""
    return frames - coefficient * torch.cat([frames[..., :1], frames[..., :-1]], dim=-1)


def _bank_and_transform(frontend: Frontend) -> tuple[np.ndarray, np.ndarray]:
    """Weights [bands, bins], and those that turn the bands' logs into coefficients."""
    if isinstance(frontend, Continuant):
        is_detectors = np.arange(len(bank := frontend.bank())) < frontend.detector_bands
        together = is_detectors[:, None] == is_detectors
        return bank, np.eye(len(bank)) - together / together.sum(axis=0)
    assert isinstance(frontend, Fbank)
    bank = filter_bank(frontend.rate, frontend.fft_size, frontend.bands, *frontend.limits_hz)
    if isinstance(frontend, Mfcc):
        return bank, cosine_transform(frontend.bands, frontend.order, frontend.c0)
    return bank, np.eye(frontend.bands)


def _inside(rows: torch.Tensor, counts: torch.Tensor | None) -> torch.Tensor:
    """[batch, time, 1]: 1 up to each clip's end."""
    if counts is None:
        return torch.ones_like(rows[..., :1])
    return (torch.arange(rows.shape[1], device=rows.device) < counts[:, None])[..., None].float()


def _mean(rows: torch.Tensor, inside: torch.Tensor) -> torch.Tensor:
    return (rows * inside).sum(dim=1, keepdim=True) / inside.sum(dim=1, keepdim=True)


def _deltas(rows: torch.Tensor, counts: torch.Tensor | None) -> torch.Tensor:
    if counts is not None:
        # Each clip's last frame is repeated, as it would be if the clip were alone.
        places = torch.arange(rows.shape[1], device=rows.device).minimum(counts[:, None] - 1)
        rows = rows.take_along_dim(places[..., None], dim=1)
    if not torch.onnx.is_in_onnx_export():
        return torchaudio.functional.compute_deltas(rows.mT).mT
    padded = torch.cat([rows[:, :1], rows[:, :1], rows, rows[:, -1:], rows[:, -1:]], dim=1)
    return (padded[:, 3:-1] - padded[:, 1:-3] + 2 * (padded[:, 4:] - padded[:, :-4])) / 10
