"""What every pretrained encoder shares: 16 kHz, a shortest clip, and fixed weights."""

import functools
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch

from sorilab.frontends.encoders.devices import CPU
from sorilab.frontends.frontend import Frontend
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import digest_of, external_data_digests
from sorilab.runtime.terminal import log
from sorilab.runtime.threads import thread_count
from sorilab.sound.torch_frames import cut, emphasised, power_spectra
from sorilab.sound.torchaudio_import import torchaudio

RATE = 16_000
_FEWEST_SECONDS = 0.1
_KALDI_WIDTH, _KALDI_HOP, _KALDI_SIZE = 400, 160, 512


@dataclass(eq=False, kw_only=True)
class Encoder(Frontend):
    """A subclass defines `encode` and `weights_file`. A clip under one window gives no frame."""

    sample_rate: int | None = RATE
    window_ms: float = 1000 * _FEWEST_SECONDS
    hop_ms: float = 1000 * _FEWEST_SECONDS

    rate_is_fixed: ClassVar[bool] = True
    trims_itself: ClassVar[bool] = True
    trim_seconds: ClassVar[tuple[float, float]] = 0.08, 0.25
    device = CPU
    """Where `encode` runs, if it is a torch net."""
    int8 = False
    """Whether it rounds to eight bits, on the CPU and where no gradient is needed."""

    def encode(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        """[steps, size] for each; one step if it embeds the clip as a whole."""
        raise NotImplementedError

    def weights_file(self) -> Path:
        raise NotImplementedError

    def traced_bytes(self) -> int:
        """Of the weights that an exported file would hold."""
        return self.weights_file().stat().st_size

    def provenance(self) -> dict[str, str]:
        """For a run's record: the weights' name, and their SHA-256."""
        return {self.weights_file().name: digest_of(self.weights_file())}

    def extract_frames(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        long_enough = [len(waveform) >= self.width for waveform in waveforms]
        usable = [self.prepared(x) for x, fits in zip(waveforms, long_enough, strict=True) if fits]
        encoded = iter(self.encode([np.ascontiguousarray(x, np.float32) for x in usable]))
        return [next(encoded) if fits else np.zeros((0, 1), np.float32) for fits in long_enough]

    @functools.cached_property
    def digest(self) -> str:
        return fingerprint(digest_of(self.weights_file()))

    @functools.cached_property
    def external_digests(self) -> list[str | None]:
        return external_data_digests(self.weights_file())

    def cache_key(self) -> str:
        # Another device rounds otherwise, and a result must not depend on who filled the cache.
        return fingerprint(
            super().cache_key(), self.digest, self.external_digests, self.device.type
        )

    def state(self) -> dict[str, Any]:
        return super().state() | {"weights": self.digest, "external": self.external_digests}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        if "external" not in state and self.external_digests:
            log.warning("This run did not record its encoder's external weights, to check them by.")
        external = state.get("external", self.external_digests)
        if (state["weights"], external) != (self.digest, self.external_digests):
            raise UserError(
                f"{self.weights_file()} is not the encoder that this run was trained with; "
                "put that one back, or train again."
            )


def kaldi_banks(samples: np.ndarray, window: str = "povey") -> np.ndarray:
    """Kaldi's 80 log mel banks, less their mean, [frames, 80]."""
    banks = torchaudio.compliance.kaldi.fbank(
        torch.from_numpy(samples)[None], num_mel_bins=80, sample_frequency=RATE, window_type=window
    )
    return (banks - banks.mean(dim=0)).numpy()


def torch_kaldi_banks(samples: torch.Tensor, window_type: str = "povey") -> torch.Tensor:
    banks = torch_log_banks(samples, window_type)
    return banks - banks.mean(dim=0)


def torch_log_banks(samples: torch.Tensor, window_type: str = "povey") -> torch.Tensor:
    hamming = torch.hamming_window(_KALDI_WIDTH, False).numpy()
    povey = torch.hann_window(_KALDI_WIDTH, False).numpy() ** 0.85
    window = torch.tensor(hamming if window_type == "hamming" else povey).to(samples.device)
    limits = 80, _KALDI_SIZE, RATE, 20.0, 0.0, 100.0, -500.0, 1.0
    bank = torch.tensor(torchaudio.compliance.kaldi.get_mel_banks(*limits)[0].numpy().T.copy())
    frames = cut(samples, _KALDI_WIDTH, _KALDI_HOP)
    frames = emphasised(frames - frames.mean(dim=1, keepdim=True), 0.97) * window
    energies = power_spectra(frames, _KALDI_SIZE)[:, :-1] @ bank.to(samples.device)
    return energies.clamp(min=torch.finfo(torch.float32).eps).log()


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Within a pool every core is busy already."""
    pooled = threading.current_thread() is not threading.main_thread()
    if pooled:
        torch.set_num_threads(1)
    try:
        yield
    finally:
        if pooled:
            torch.set_num_threads(thread_count())
