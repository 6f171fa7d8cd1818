"""`Spectral`'s steps in torch, around a front-end's own `torch_analyse`."""

import numpy as np
import torch

from sorilab.frontends.spectra import DECIBELS_PER_NAT, ENERGY_RANGE_DB, SAMPLE_SCALE
from sorilab.frontends.torch_frontend import TorchFrontend, inside_of, mean_inside
from sorilab.sound.torch_frames import constant, cut, emphasised, shifted
from sorilab.sound.torchaudio_import import torchaudio


class TorchSpectral(TorchFrontend):
    hook = "torch_analyse"
    repeats = ("extract_frames", "prepared", "finish", "statics", "dynamics", "frame_levels")

    def frames_and_levels(
        self, samples: torch.Tensor, lengths: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        frontend = self.frontend
        # Power spans too wide a range for half precision.
        with torch.autocast(samples.device.type, enabled=False):
            samples = self.trimmed(samples.float())
            counts = None if lengths is None or frontend.trim else self.frame_counts(lengths)
            statics, energy = self._analysed(
                self.padded(samples, None if counts is None else lengths)
            )
            inside = inside_of(energy, counts)
            levels = (energy - (energy * inside).amax(dim=1, keepdim=True)) * DECIBELS_PER_NAT
            statics = self.statics(statics, energy, levels, inside)
            frames = torch.cat([statics, *self.dynamics(statics, counts)], dim=2)
            return self.selected(frames * inside), levels[..., 0]

    def padded(self, samples: torch.Tensor, lengths: torch.Tensor | None) -> torch.Tensor:
        """What the front-end's `prepared` does after trimming."""
        return samples

    def dynamics(self, statics: torch.Tensor, counts: torch.Tensor | None) -> list[torch.Tensor]:
        frontend = self.frontend
        if not (frontend.delta or frontend.delta_delta):
            return []
        slopes = torch_deltas(statics, counts)
        curvatures = [torch_deltas(slopes, counts)] if frontend.delta_delta else []
        return [slopes] * frontend.delta + curvatures

    def _analysed(self, samples: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        frontend, device = self.frontend, samples.device
        frames = cut(samples * SAMPLE_SCALE, frontend.width, frontend.hop)
        frames = frames - frames.mean(dim=2, keepdim=True) if frontend.remove_dc else frames
        window = constant(frontend.window()).to(device)
        statics = frontend.torch_analyse(emphasised(frames, frontend.preemphasis) * window).float()
        lifter = constant(frontend.liftered(np.ones((1, int(statics.shape[2]))))).to(device)
        return statics * lifter, frames.square().sum(dim=2, keepdim=True).clamp(min=1).log()

    def statics(
        self,
        statics: torch.Tensor,
        energy: torch.Tensor,
        levels: torch.Tensor,
        inside: torch.Tensor,
    ) -> torch.Tensor:
        frontend = self.frontend
        if frontend.normalize != "none":
            statics, energy = (
                statics - mean_inside(statics, inside),
                energy - mean_inside(energy, inside),
            )
        if frontend.energy_reference == "peak":
            energy = levels.clamp(min=-ENERGY_RANGE_DB) / DECIBELS_PER_NAT
        if frontend.energy:
            statics = torch.cat([statics, energy], dim=2)
        if frontend.normalize != "mean_variance":
            return statics
        centred = statics - mean_inside(statics, inside)
        return centred / mean_inside(centred.square(), inside).clamp(min=1e-10).sqrt()


def torch_deltas(rows: torch.Tensor, counts: torch.Tensor | None, reach: int = 2) -> torch.Tensor:
    if counts is not None:
        # Each clip's last frame is repeated, as it would be if the clip were alone.
        places = torch.arange(rows.shape[1], device=rows.device).minimum(counts[:, None] - 1)
        rows = rows.take_along_dim(places[..., None], dim=1)
    if not torch.onnx.is_in_onnx_export():
        return torchaudio.functional.compute_deltas(rows.mT, 2 * reach + 1).mT
    steps = (x * (shifted(rows[0], x) - shifted(rows[0], -x)) for x in range(1, reach + 1))
    return torch.stack([*steps]).sum(0)[None] / (reach * (reach + 1) * (2 * reach + 1) / 3)
