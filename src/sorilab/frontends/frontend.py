"""What every front-end shares: framing before its own analysis, and dynamics after it."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt

from sorilab.cache import fingerprint
from sorilab.errors import UserError
from sorilab.frontends.spectra import lifter_weights
from sorilab.kernels.framing import cut_frames, deltas
from sorilab.sound.endpoints import find_endpoints

# Samples are analysed at the scale of 16-bit integers, as in HTK and Kaldi, so that a floor of 1
# under a logarithm lies below anything audible.
SAMPLE_SCALE = 32768.0
DECIBELS_PER_NAT = 10 / np.log(10)
_HIGHEST_DEFAULT_RATE = 16_000
ENERGY_RANGE_DB = 50
# Trimming must not leave a clip too short for a word's states.
SHORTEST_TRIM_SECONDS = 0.25
# This many frames and their spectra fit in a core's own cache.
_FRAMES_PER_BLOCK = 256
_FINISHING_SETTINGS = {"energy", "energy_reference", "delta", "delta_delta", "normalize", "select"}
# Raise this whenever reading, splicing, an effect or a kernel would give other frames.
_ANALYSIS_VERSION = 2


@dataclass(eq=False, kw_only=True)
class Frontend(torch.nn.Module):
    """Waveform to frames. A subclass is a dataclass of its settings, and defines `analyse`.

    The steps are: trim, frame, `analyse`, lifter (these are cached); then append energy,
    normalise, and append deltas.
    """

    sample_rate: Annotated[int, Field(ge=2000)] | None = None
    window_ms: PositiveFloat = 25
    hop_ms: PositiveFloat = 10
    preemphasis: Annotated[float, Field(ge=0, le=1)] = 0.97
    trim: bool = False
    lifter: Annotated[float, Field(ge=0)] = 0
    energy: bool = False
    energy_reference: Literal["peak", "absolute"] = "peak"
    delta: bool = False
    delta_delta: bool = False
    normalize: Literal["none", "mean", "mean_variance"] = "none"
    select: PositiveInt | None = None

    frame_based: ClassVar[bool] = True
    rate_is_fixed: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__init__()
        self.remove_dc = True
        self.selected: list[int] | None = None
        """The columns that F-ratio selection kept, once it has seen training data."""

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        """Windowed frames [count, fft_size], zero beyond `width`, to coefficients [count, n]."""
        raise NotImplementedError

    def _changed_settings(self, apart_from: Sequence[str]) -> list[str]:
        """The settings that are not at their defaults, so that a subclass can refuse them."""
        changed = [each.name for each in fields(self) if getattr(self, each.name) != each.default]
        return [name for name in changed if name not in apart_from]

    def adopt_rate(self, audio_rate: int) -> None:
        """If no rate was set, work at the audio's own, up to 16 kHz."""
        self.sample_rate = self.sample_rate or min(audio_rate, _HIGHEST_DEFAULT_RATE)
        if self.width < 16 or self.hop < 1:
            raise UserError("frontend.window_ms or hop_ms is too short; they are in milliseconds.")

    def headerless_rate(self) -> int | None:
        """The rate of the input, if this front-end's own settings say that it has no header."""
        return None

    def assumed_rate(self, stated: int) -> int:
        """The rate at which to take audio whose header states this one."""
        return stated

    def state(self) -> dict[str, Any]:
        """What it has taken from the data, for the checkpoint."""
        return {"sample_rate": self.rate, "selected": self.selected}

    def restore(self, state: dict[str, Any]) -> None:
        self.sample_rate, self.selected = state["sample_rate"], state["selected"]

    @property
    def rate(self) -> int:
        return self.sample_rate or _HIGHEST_DEFAULT_RATE

    @property
    def width(self) -> int:
        return int(self.window_ms * self.rate / 1000 + 1e-6)

    @property
    def hop(self) -> int:
        return int(self.hop_ms * self.rate / 1000 + 1e-6)

    @property
    def fft_size(self) -> int:
        return 1 << (self.width - 1).bit_length()

    def window(self) -> np.ndarray:
        return np.hamming(self.width).astype(np.float32)

    def columns(self, part: str) -> slice:
        """The columns meant for one part of a model. Most front-ends give every part all."""
        return slice(None)

    def forward(self, waveform: torch.Tensor) -> torch.Tensor:
        """Mono [batch, time] at `rate`, between -1 and 1, to [batch, frames, size].

        [time] gives [frames, size].
        """
        if waveform.ndim not in (1, 2) or not waveform.is_floating_point():
            raise UserError(
                "A front-end takes floats [time] or [batch, time], not "
                f"{waveform.dtype} {list(waveform.shape)}."
            )
        rows = np.atleast_2d(waveform.detach().float().cpu().numpy())
        frames = [self.finish(each) for each in self.analyse_batch(list(rows))]
        if len({len(each) for each in frames}) > 1:
            raise UserError("Trimmed clips differ in length; give them one at a time.")
        if waveform.ndim == 2 and not (frames and len(frames[0])):
            raise UserError(f"{list(waveform.shape)} as [batch, time] is too short for one frame.")
        batch = torch.from_numpy(np.stack(frames)).to(waveform.device)
        return batch if waveform.ndim == 2 else batch[0]

    def analyse_batch(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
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

    def prepared(self, waveform: np.ndarray) -> np.ndarray:
        """The samples to be cut into frames."""
        if not self.trim:
            return waveform
        return waveform[find_endpoints(waveform, self.rate, least_seconds=SHORTEST_TRIM_SECONDS)]

    def liftered(self, coefficients: np.ndarray) -> np.ndarray:
        if not self.lifter:
            return coefficients
        weights = lifter_weights(self.quefrencies(coefficients.shape[1]), self.lifter)
        return coefficients * weights.astype(np.float32)

    def quefrencies(self, count: int) -> np.ndarray:
        return np.arange(1, count + 1)

    def finish(self, analysis: np.ndarray) -> np.ndarray:
        """Turn one result of `analyse_batch` into the frames that a model sees."""
        statics = np.ascontiguousarray(self.statics(analysis), dtype=np.float32)
        frames = np.concatenate([statics, *self.dynamics(statics)], axis=1)
        return frames if self.selected is None else frames.take(self.selected, axis=1)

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

    def cache_key(self) -> str:
        """Names everything that `analyse_batch` depends on, a subclass's own code included."""
        settings = {
            each.name: getattr(self, each.name)
            for each in fields(self)
            if each.name not in _FINISHING_SETTINGS
        }
        classes = [each for each in type(self).__mro__ if issubclass(each, Frontend)]
        return fingerprint(
            _ANALYSIS_VERSION, type(self).__qualname__, settings, [*map(_source, classes)]
        )


def level_db(analysis: np.ndarray) -> np.ndarray:
    """Each frame's level in decibels, with the loudest at 0."""
    energy = analysis[:, -1]
    return (energy - energy.max(initial=0)) * np.float32(DECIBELS_PER_NAT)


def _source(frontend_class: type) -> str:
    try:
        return Path(inspect.getfile(frontend_class)).read_text(encoding="utf-8")
    except (OSError, TypeError):
        # Defined in a notebook: nothing shows whether its code has changed.
        return str(id(frontend_class))
