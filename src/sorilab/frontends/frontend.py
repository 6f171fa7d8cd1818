"""What every front-end shares: waveforms in, frames out, a frame rate, a cache key and state."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt

from sorilab.configuration.user_code import class_digest
from sorilab.frontends.torch_frontend import TorchFrontend
from sorilab.runtime.audio.speech import find_endpoints
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import named_files

_HIGHEST_DEFAULT_RATE = 16_000
# Raise this whenever reading, splicing, an effect or a kernel would give other frames.
_ANALYSIS_VERSION = 3


@dataclass(eq=False, kw_only=True)
class FrontendBase(torch.nn.Module):
    """The settings of every front-end, and what the pipeline asks of one; see `Frontend`."""

    sample_rate: Annotated[int, Field(ge=2000)] | None = None
    window_ms: PositiveFloat = 25
    hop_ms: PositiveFloat = 10
    trim: bool = False
    select: PositiveInt | None = None

    frame_based: ClassVar[bool] = True
    rate_is_fixed: ClassVar[bool] = False
    # Trimming must not leave a clip too short for a word's states.
    trim_seconds: ClassVar[tuple[float, float]] = 0.02, 0.25
    """The margin that trimming keeps, and the least that it leaves."""
    cache_type: ClassVar[str] = "<f4"
    """The NumPy type that its frames are cached in."""
    trims_itself: ClassVar[bool] = False
    """Whether `extract_frames` calls `prepared`. Otherwise it is handed prepared waveforms."""
    longest_torch_seconds: ClassVar[float | None] = None
    """Of a clip, if its torch form has a limit."""
    hears_channels: ClassVar[bool] = False
    """Whether it takes a recording's channels apart."""
    finishing_settings: ClassVar[tuple[str, ...]] = ("select",)
    """Those that only `finish` reads, and so are no part of the cache key."""

    def __post_init__(self) -> None:
        super().__init__()
        self.selected: list[int] | None = None
        """The columns that F-ratio selection kept, once it has seen training data."""

    def fill_defaults(self, speakers: bool, widest: int | None) -> None:
        """Choose the settings left at null, from the task and the widest frames the model takes."""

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
        return self.imposed_rate() or stated

    def imposed_rate(self) -> int | None:
        """That rate, if it is the same whatever the header states."""
        return None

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

    def columns(self, part: str) -> slice:
        """The columns meant for one part of a model. Most front-ends give every part all."""
        return slice(None)

    def cache_key(self) -> str:
        """Names everything that `extract_frames` depends on, a subclass's own code included."""
        settings = {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if field.name not in self.finishing_settings
        }
        classes = [each for each in type(self).__mro__ if issubclass(each, FrontendBase)]
        shipped = [inspect.getfile(x) for x in classes if x.__module__.startswith("sorilab.")]
        code = (
            [Path(each).read_text(encoding="utf-8") for each in shipped],
            class_digest(type(self)),
        )
        return fingerprint(
            _ANALYSIS_VERSION, type(self).__qualname__, settings, code, named_files(settings)
        )


@dataclass(eq=False, kw_only=True)
class Frontend(FrontendBase):
    """Turns waveforms into frames.

    A subclass is a dataclass of its settings. It must define `extract_frames`, and may define
    `torch_extract`, so that it can be exported. `rate` is the sample rate that it works at, and
    `width` and `hop` are `window_ms` and `hop_ms` in samples.

    To analyse short windows, subclass `Spectral`, which does the framing and adds deltas.
    """

    def extract_frames(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        """[frames, n] for each mono waveform. The results are cached."""
        raise NotImplementedError

    def analyses(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        """What `extract_frames` gives for the waveforms, once they are `prepared`."""
        ready = waveforms if self.trims_itself else [*map(self.prepared, waveforms)]
        return self.extract_frames(ready)

    def torch_extract(self, samples: torch.Tensor) -> torch.Tensor:
        """`extract_frames` in torch, for one prepared waveform. Exporting needs it."""
        raise NotImplementedError

    def torch_module(self) -> TorchFrontend:
        """A module that gives the same frames, with gradients to the samples."""
        return TorchFrontend(self)

    def prepared(self, waveform: np.ndarray) -> np.ndarray:
        """Trimmed, if that is asked for."""
        return (
            waveform[find_endpoints(waveform, self.rate, *self.trim_seconds)]
            if self.trim
            else waveform
        )

    def finish(self, analysis: np.ndarray) -> np.ndarray:
        """Turn one result of `extract_frames` into the frames that a model sees."""
        return analysis if self.selected is None else analysis.take(self.selected, axis=1)

    def frame_levels(self, analysis: np.ndarray) -> np.ndarray:
        """Each frame's level in decibels, with the loudest at 0. By default all are as loud."""
        return np.zeros(len(analysis), np.float32)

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
        frames = [self.finish(each) for each in self.analyses(list(rows))]
        if len({len(each) for each in frames}) > 1:
            raise UserError("Trimmed clips differ in length; give them one at a time.")
        if waveform.ndim == 2 and not (frames and len(frames[0])):
            raise UserError(f"{list(waveform.shape)} as [batch, time] is too short for one frame.")
        batch = torch.from_numpy(np.stack(frames)).to(waveform.device)
        return batch if waveform.ndim == 2 else batch[0]
