"""`frontend=htk`: the features that HTK's HCopy makes from a configuration file."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import torch

from sorilab.frontends.htk_files import BASE_KINDS, QUALIFIERS, parse_hcopy_config
from sorilab.frontends.mel import plp_cepstra, torch_plp_cepstra
from sorilab.frontends.spectra import (
    DECIBELS_PER_NAT,
    cosine_transform,
    filter_bank,
    floored_log,
    lifter_weights,
    mel_centres,
    through_bank,
    torch_through_bank,
)
from sorilab.frontends.spectral import Spectral, TorchSpectral, torch_deltas
from sorilab.frontends.torch_frontend import TorchFrontend, mean_inside
from sorilab.frontends.torch_prediction import (
    torch_autocorrelation,
    torch_cepstra,
    torch_levinson,
)
from sorilab.kernels.framing import deltas
from sorilab.kernels.prediction import autocorrelation, levinson, lpc_cepstra
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log
from sorilab.runtime.text_files import read_text
from sorilab.sound.torch_frames import constant

TICKS_PER_SECOND = 10_000_000
_OWN_SETTINGS = ("config", "sample_rate", "trim", "select")
# A checkpoint without it was trained with LPC cepstra scaled, and with headers believed.
_REVISION = "revision"


@dataclass(eq=False, kw_only=True)
class Htk(Spectral):
    """The features that an HTK configuration file describes.

    The file at `config` decides everything but resampling, trimming and selection.

    It is read on first use, and kept in the checkpoint.
    """

    config: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if unused := [
            field.name
            for field in fields(self)
            if field.name not in _OWN_SETTINGS and getattr(self, field.name) != field.default
        ]:
            raise UserError(f"frontend=htk takes {unused[0]} from its config file; set it there.")
        self.settings: dict[str, Any] = {}
        self._overridden: set[int] = set()

    def headerless_rate(self) -> int | None:
        self._follow()
        is_headerless = self.settings["SOURCEFORMAT"] == "NOHEAD"
        return round(TICKS_PER_SECOND / self.settings["SOURCERATE"]) if is_headerless else None

    def imposed_rate(self) -> int | None:
        self._follow()
        if self.settings["SOURCERATE"] <= 0 or _REVISION not in self.settings:
            return None
        return round(TICKS_PER_SECOND / self.settings["SOURCERATE"])

    def assumed_rate(self, stated: int) -> int:
        rate = super().assumed_rate(stated)
        # A period written as 227 for 226.76 means the same rate.
        if abs(rate / stated - 1) > 0.005 and stated not in self._overridden:
            self._overridden.add(stated)
            log.warning("SOURCERATE says %d Hz, so audio of %d Hz is taken as that.", rate, stated)
        return rate

    def adopt_rate(self, audio_rate: int) -> None:
        self._follow()
        self.sample_rate = self.sample_rate or self.assumed_rate(audio_rate)
        super().adopt_rate(audio_rate)

    def state(self) -> dict[str, Any]:
        return super().state() | {"settings": self.settings}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._follow(state["settings"])

    def cache_key(self) -> str:
        return fingerprint(super().cache_key(), self.settings)

    @property
    def parameter_kind(self) -> int:
        """The code that an HTK file's header gives for these features."""
        return BASE_KINDS[self.base] | sum(QUALIFIERS[qualifier] for qualifier in self.qualifiers)

    def window(self) -> np.ndarray:
        return super().window() if self.settings["USEHAMMING"] else np.ones(self.width, np.float32)

    def extract_frames(self, waveforms: Any) -> list[np.ndarray]:
        self._follow()
        return super().extract_frames(waveforms)

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        """The coefficients, then the log energy after windowing."""
        coefficients = (
            self._from_bands(frames) if self._is_on_bands else self._from_prediction(frames)
        )
        energy = floored_log(np.square(frames).sum(axis=1))
        return np.column_stack([coefficients * self._scales(coefficients.shape[1]), energy])

    def torch_analyse(self, frames: torch.Tensor) -> torch.Tensor:
        own = (
            self._torch_from_bands(frames)
            if self._is_on_bands
            else self._torch_from_prediction(frames)
        )
        scales = constant(self._scales(int(own.shape[-1]))).to(frames.device)
        energy = frames.square().sum(-1, keepdim=True).clamp(min=1).log()
        return torch.cat([own.float().to(frames.device) * scales, energy], dim=-1)

    def torch_module(self) -> TorchFrontend:
        self._follow()
        return _TorchHtk(self)

    def statics(self, analysis: np.ndarray) -> np.ndarray:
        settings, coefficients = self.settings, analysis[:, :-2]
        if "Z" in self.qualifiers and len(analysis):
            coefficients = coefficients - coefficients.mean(axis=0)
        if "E" not in self.qualifiers:
            return coefficients
        energy = analysis[:, -1 if settings["RAWENERGY"] else -2]
        if settings["ENORMALISE"]:
            below_peak = np.minimum(
                energy.max(initial=0) - energy, settings["SILFLOOR"] / DECIBELS_PER_NAT
            )
            energy = 1 - below_peak * settings["ESCALE"]
        return np.column_stack([coefficients, energy])

    def dynamics(self, statics: np.ndarray) -> list[np.ndarray]:
        slopes = deltas(statics, self.settings["DELTAWINDOW"])
        made = {"D": slopes, "A": deltas(slopes, self.settings["ACCWINDOW"])}
        return [values for qualifier, values in made.items() if qualifier in self.qualifiers]

    def _follow(self, settings: dict[str, Any] | None = None) -> None:
        if self.settings and not settings:
            return
        if not settings and not self.config:
            raise UserError("frontend=htk needs frontend.config, the path of an HCopy config.")
        path = Path(self.config or "").expanduser()
        self.settings = settings or parse_hcopy_config(read_text(path), str(path)) | {_REVISION: 2}
        self.base, *qualifiers = self.settings["TARGETKIND"].split("_")
        self.qualifiers = set(qualifiers)
        self.window_ms = self.settings["WINDOWSIZE"] * 1000 / TICKS_PER_SECOND
        self.hop_ms = self.settings["TARGETRATE"] * 1000 / TICKS_PER_SECOND
        self.preemphasis, self.remove_dc = self.settings["PREEMCOEF"], self.settings["ZMEANSOURCE"]

    @property
    def _is_on_bands(self) -> bool:
        return self.base in ("FBANK", "MFCC", "PLP")

    def _scales(self, count: int) -> np.ndarray:
        settings, scales = self.settings, np.ones(count)
        if self.base not in ("MFCC", "PLP", "LPCEPSTRA"):
            return scales
        if (lifter := settings["CEPLIFTER"]) > 0:
            scales = lifter_weights(np.arange(1, count + 1) % (settings["NUMCEPS"] + 1), lifter)
        is_scaled = self.base != "LPCEPSTRA" or _REVISION not in settings
        return scales * settings["CEPSCALE"] if is_scaled else scales

    def _bands(self) -> tuple[np.ndarray, tuple[Any, ...]]:
        """The filter bank, and what PLP needs beside its energies."""
        settings = self.settings
        # HTK builds its filter bank from the sample period cut to a whole number of ticks.
        rate, bands = TICKS_PER_SECOND / (TICKS_PER_SECOND // self.rate), settings["NUMCHANS"]
        limits = (
            max(settings["LOFREQ"], 0),
            settings["HIFREQ"] if settings["HIFREQ"] >= 0 else rate / 2,
        )
        fit = (settings[key] for key in ("COMPRESSFACT", "LPCORDER", "NUMCEPS"))
        plp = mel_centres(bands, *limits), *fit, "0" in self.qualifiers
        return filter_bank(rate, self.fft_size, bands, *limits), plp

    def _cosines(self) -> np.ndarray:
        sizes = self.settings["NUMCHANS"], self.settings["NUMCEPS"]
        return cosine_transform(*sizes, "0" in self.qualifiers)

    def _from_bands(self, frames: np.ndarray) -> np.ndarray:
        bank, plp = self._bands()
        energies = through_bank(frames, bank, self.settings["USEPOWER"])
        if self.base == "PLP":
            return plp_cepstra(energies, *plp)
        levels = floored_log(energies)
        return levels if self.base == "FBANK" else levels.astype(float) @ self._cosines()

    def _torch_from_bands(self, frames: torch.Tensor) -> torch.Tensor:
        bank, plp = self._bands()
        energies = torch_through_bank(frames, bank, self.fft_size, self.settings["USEPOWER"])
        if self.base == "PLP":
            return torch_plp_cepstra(energies, *plp)
        levels = energies.clamp(min=1).log()
        return levels if self.base == "FBANK" else levels @ constant(self._cosines()).to(levels)

    def _from_prediction(self, frames: np.ndarray) -> np.ndarray:
        predictors, parcor, _ = levinson(
            autocorrelation(frames, self.width, self.settings["LPCORDER"])
        )
        if self.base == "LPCEPSTRA":
            return lpc_cepstra(predictors, self.settings["NUMCEPS"])
        return -predictors if self.base == "LPC" else parcor

    def _torch_from_prediction(self, frames: torch.Tensor) -> torch.Tensor:
        lags = torch_autocorrelation(frames, self.settings["LPCORDER"])
        predictors, parcor, _ = torch_levinson(lags)
        if self.base == "LPCEPSTRA":
            return torch_cepstra(predictors, self.settings["NUMCEPS"])
        return -predictors if self.base == "LPC" else parcor


class _TorchHtk(TorchSpectral):
    def statics(
        self,
        statics: torch.Tensor,
        energy: torch.Tensor,
        levels: torch.Tensor,
        inside: torch.Tensor,
    ) -> torch.Tensor:
        settings, qualifiers = self.frontend.settings, self.frontend.qualifiers
        statics, energy = statics[..., :-1], energy if settings["RAWENERGY"] else statics[..., -1:]
        if "Z" in qualifiers:
            statics = statics - mean_inside(statics, inside)
        if settings["ENORMALISE"]:
            below_peak = (energy * inside).amax(dim=1, keepdim=True) - energy
            floor = settings["SILFLOOR"] / DECIBELS_PER_NAT
            energy = 1 - below_peak.clamp(max=floor) * settings["ESCALE"]
        return torch.cat([statics, energy], dim=2) if "E" in qualifiers else statics

    def dynamics(self, statics: torch.Tensor, counts: torch.Tensor | None) -> list[torch.Tensor]:
        settings, qualifiers = self.frontend.settings, self.frontend.qualifiers
        if "D" not in qualifiers:
            return []
        slopes = torch_deltas(statics, counts, settings["DELTAWINDOW"])
        if "A" not in qualifiers:
            return [slopes]
        return [slopes, torch_deltas(slopes, counts, settings["ACCWINDOW"])]
