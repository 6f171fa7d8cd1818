"""Front-ends that analyse short windows: framing before their own step, and dynamics after it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import torch
from pydantic import Field

from sorilab.configuration.building import build, find_maker, takes
from sorilab.frontends.frontend import Frontend
from sorilab.frontends.spectra import (
    DECIBELS_PER_NAT,
    ENERGY_RANGE_DB,
    SAMPLE_SCALE,
    level_db,
    lifter_weights,
)
from sorilab.frontends.torch_frontend import TorchFrontend, inside_of, mean_inside
from sorilab.kernels.framing import cut_frames, deltas
from sorilab.sound.torch_frames import constant, cut, emphasised, shifted
from sorilab.sound.torchaudio_import import torchaudio

# This many frames and their spectra fit in a core's own cache.
_FRAMES_PER_BLOCK = 256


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
        statics = frontend.torch_analyse(emphasised(frames, frontend.preemphasis) * window)
        statics = statics.float().to(device)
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


@dataclass(eq=False, kw_only=True)
class Spectral(Frontend):
    """A front-end that analyses short windows.

    A subclass defines `analyse`.

    The steps are: trim, frame, `analyse`, lifter (these are cached); then append energy, normalise,
    and append deltas.
    """

    preemphasis: Annotated[float, Field(ge=0, le=1)] = 0.97
    lifter: Annotated[float, Field(ge=0)] = 0
    energy: bool = False
    energy_reference: Literal["peak", "absolute"] = "peak"
    delta: bool = False
    delta_delta: bool = False
    normalize: Literal["none", "mean", "mean_variance"] = "none"

    trims_itself: ClassVar[bool] = True
    finishing_settings: ClassVar[tuple[str, ...]] = tuple(
        "energy energy_reference delta delta_delta normalize select".split()
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.remove_dc = True

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        """Windowed frames [count, fft_size], zero beyond `width`, to coefficients [count, n]."""
        raise NotImplementedError

    def torch_analyse(self, frames: torch.Tensor) -> torch.Tensor:
        """`analyse` in torch, of windowed frames [..., width] that are not padded."""
        raise NotImplementedError

    def torch_module(self) -> TorchFrontend:
        return TorchSpectral(self)

    @property
    def fft_size(self) -> int:
        return 1 << (self.width - 1).bit_length()

    def window(self) -> np.ndarray:
        return np.hamming(self.width).astype(np.float32)

    def extract_frames(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each waveform, [frames, n + 1]: its coefficients, then its log energy.

        Frames of all the waveforms go through `analyse` together, so short clips cost no more
        per second than long ones.
        """
        waveforms = [self.prepared(np.ascontiguousarray(x, dtype=np.float32)) for x in waveforms]
        width, hop, window = self.width, self.hop, self.window()
        counts = [max((len(each) - width) // hop + 1, 0) for each in waveforms]
        frames = np.zeros((_FRAMES_PER_BLOCK, self.fft_size), np.float32)
        energy = np.empty(sum(counts), np.float32)
        blocks, filled, total = [], 0, 0
        for waveform, count in zip(waveforms, counts, strict=True):
            done = 0
            while done < count:
                taken = min(count - done, _FRAMES_PER_BLOCK - filled)
                cut_frames(
                    waveform[done * hop :],
                    hop,
                    window,
                    SAMPLE_SCALE,
                    float(self.preemphasis),
                    self.remove_dc,
                    frames[filled : filled + taken],
                    energy[total : total + taken],
                )
                done, filled, total = done + taken, filled + taken, total + taken
                if filled == _FRAMES_PER_BLOCK:
                    blocks.append(np.array(self.analyse(frames), np.float32))
                    filled = 0
        blocks.append(self.analyse(frames[: max(filled, 1)])[:filled])
        coefficients = self.liftered(np.concatenate(blocks, dtype=np.float32))
        analysis = np.column_stack([coefficients, np.log(np.maximum(energy, 1))])
        return np.split(analysis, np.cumsum(counts, dtype=int))[:-1]

    def liftered(self, coefficients: np.ndarray) -> np.ndarray:
        if not self.lifter:
            return coefficients
        weights = lifter_weights(self.quefrencies(coefficients.shape[1]), self.lifter)
        return coefficients * weights.astype(np.float32)

    def quefrencies(self, count: int) -> np.ndarray:
        return np.arange(1, count + 1)

    def finish(self, analysis: np.ndarray) -> np.ndarray:
        statics = np.ascontiguousarray(self.statics(analysis), dtype=np.float32)
        return super().finish(np.concatenate([statics, *self.dynamics(statics)], axis=1))

    def frame_levels(self, analysis: np.ndarray) -> np.ndarray:
        return level_db(analysis)

    def statics(self, analysis: np.ndarray) -> np.ndarray:
        statics = (analysis if self.energy else analysis[:, :-1]).copy()
        if not len(statics):
            return statics
        if self.normalize != "none":
            statics -= statics.mean(axis=0)
        if self.energy and self.energy_reference == "peak":
            statics[:, -1] = np.maximum(level_db(analysis), -ENERGY_RANGE_DB) / DECIBELS_PER_NAT
        if self.normalize == "mean_variance":
            statics = (statics - statics.mean(axis=0)) / np.maximum(statics.std(axis=0), 1e-5)
        return statics

    def dynamics(self, statics: np.ndarray) -> list[np.ndarray]:
        """Park et al., eq. 7."""
        if not (self.delta or self.delta_delta):
            return []
        slopes = deltas(statics, 2)
        return [slopes] * self.delta + ([deltas(slopes, 2)] if self.delta_delta else [])


def build_frontend(node: Mapping[str, Any]) -> Frontend:
    """Every config has `Spectral`'s settings. Another front-end takes them if they ask nothing."""
    maker = find_maker("frontend", node, Frontend)
    if isinstance(maker, type) and not issubclass(maker, Spectral):
        idle = {x.name: x.default for x in fields(Spectral) if not takes(maker, x.name)}
        node = {key: x for key, x in node.items() if key not in idle or idle[key] != x}
    return build("frontend", node, Frontend)
