"""What every pretrained encoder shares: 16 kHz, a shortest clip, and fixed weights."""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch

from sorilab.cache import fingerprint
from sorilab.errors import UserError
from sorilab.frontends.frontend import SHORTEST_TRIM_SECONDS, Frontend
from sorilab.sound.endpoints import find_endpoints
from sorilab.sound.torchaudio_import import torchaudio

RATE = 16_000
_FEWEST_SECONDS = 0.1
TRIM_MARGIN_SECONDS = 0.08


@dataclass(eq=False, kw_only=True)
class Encoder(Frontend):
    """A subclass defines `encode` and `weights_file`. A clip under 0.1 s gives no frame."""

    sample_rate: int | None = RATE
    window_ms: float = 1000 * _FEWEST_SECONDS
    hop_ms: float = 1000 * _FEWEST_SECONDS

    rate_is_fixed: ClassVar[bool] = True

    def encode(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        """[steps, size] for each; one step if it embeds the clip as a whole."""
        raise NotImplementedError

    def weights_file(self) -> Path:
        raise NotImplementedError

    def analyse_batch(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        long_enough = [len(each) >= _FEWEST_SECONDS * RATE for each in waveforms]
        usable = [self.prepared(x) for x, fits in zip(waveforms, long_enough, strict=True) if fits]
        encoded = iter(self.encode([np.ascontiguousarray(x, np.float32) for x in usable]))
        # The last column is where other front-ends keep the energy.
        return [
            np.pad(next(encoded), [(0, 0), (0, 1)]) if fits else np.zeros((0, 2), np.float32)
            for fits in long_enough
        ]

    def prepared(self, waveform: np.ndarray) -> np.ndarray:
        if not self.trim:
            return waveform
        return waveform[find_endpoints(waveform, RATE, TRIM_MARGIN_SECONDS, SHORTEST_TRIM_SECONDS)]

    @functools.cached_property
    def digest(self) -> str:
        return fingerprint(hashlib.sha256(self.weights_file().read_bytes()).hexdigest())

    def cache_key(self) -> str:
        return fingerprint(super().cache_key(), self.digest)

    def state(self) -> dict[str, Any]:
        return super().state() | {"weights": self.digest}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        if state["weights"] != self.digest:
            raise UserError(
                f"{self.weights_file()} is not the encoder that this run was trained with; "
                "put that one back, or train again."
            )


def package_file(package: str, *parts: str) -> Path:
    """A file of an installed package. The package is not imported, which would take seconds."""
    spec = find_spec(package)
    if spec is None or not spec.submodule_search_locations:
        raise UserError("Pretrained encoders need their extra: pip install '.[pretrained]'.")
    path = Path(next(iter(spec.submodule_search_locations)), *parts)
    if not path.is_file():
        raise UserError(f"This build of {package} lacks {'/'.join(parts)}.")
    return path


def kaldi_banks(samples: np.ndarray, window: str = "povey") -> np.ndarray:
    """Kaldi's 80 log mel banks, less their mean, [frames, 80]."""
    banks = torchaudio.compliance.kaldi.fbank(
        torch.from_numpy(samples)[None], num_mel_bins=80, sample_frequency=RATE, window_type=window
    )
    return (banks - banks.mean(dim=0)).numpy()
