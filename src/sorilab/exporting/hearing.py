"""Twins of all that comes before a model: resampling, the front-end or a pretrained encoder."""

from collections.abc import Callable

import torch
from torch.nn import functional

from sorilab.exporting.tracing import Graph, Heard, Tensor, length_of
from sorilab.frontends import Frontend
from sorilab.frontends.encoders import campplus, encoder, onnx_files
from sorilab.frontends.frontend import SAMPLE_SCALE, SHORTEST_TRIM_SECONDS
from sorilab.frontends.samples import Samples
from sorilab.frontends.twins import FilterBankTwin, emphasised, twin_of
from sorilab.sound.endpoints_twin import trimmed
from sorilab.sound.resampling import polyphase_filters, resampling_ratio
from sorilab.sound.torch_frames import cut, power_spectra
from sorilab.sound.torchaudio_import import torchaudio

_KALDI_WIDTH, _KALDI_HOP, _KALDI_SIZE = 400, 160, 512


def hearing(frontend: Frontend, rate: int, graph: Graph) -> Callable[[Tensor], Heard]:
    """From mono samples [time] at `rate`."""
    analyse = _analysis(frontend, graph)
    return lambda samples: analyse(_resampled(samples, rate, frontend.rate))


def _analysis(frontend: Frontend, graph: Graph) -> Callable[[Tensor], Heard]:
    if isinstance(frontend, encoder.Encoder):
        encode = _encoding(frontend, graph)
        limits = encoder.RATE, encoder.TRIM_MARGIN_SECONDS, SHORTEST_TRIM_SECONDS
        return lambda x: _levelless(encode(trimmed(x, *limits) if frontend.trim else x))
    if isinstance(frontend, Samples):
        least = frontend.least_seconds
        return lambda x: _levelless(
            (trimmed(x, frontend.rate, least_seconds=least) if frontend.trim else x)[:, None]
        )
    twin = graph.net(twin_of(frontend))
    if isinstance(twin, FilterBankTwin):
        return lambda x: Heard(*(each[0] for each in twin.frames_and_levels(x[None])))
    return lambda x: _levelless(twin(x[None])[0])


def _levelless(frames: Tensor) -> Heard:
    return Heard(frames, torch.zeros_like(frames[:, 0]))


def _encoding(frontend: encoder.Encoder, graph: Graph) -> Callable[[Tensor], Tensor]:
    if isinstance(frontend, campplus.CamPlusPlus):
        if frontend.banks_only:
            return lambda samples: _repeated(_kaldi_banks(samples, "povey"))
        net = graph.net(campplus.frozen_net())
        return lambda samples: net(_repeated(_kaldi_banks(samples, "povey"))[None])
    assert isinstance(frontend, onnx_files.OnnxEncoder)
    call = graph.file(frontend.weights_file(), frontend.run)
    size = frontend.encode([torch.randn(2 * encoder.RATE).numpy() / 10])[0].shape[1]

    def encode(samples: Tensor) -> Tensor:
        if isinstance(frontend, onnx_files.SpeechEmbedding):
            centred, padding = (
                samples - samples.mean(),
                round(onnx_files.PADDING_SECONDS * encoder.RATE),
            )
            level = onnx_files.PEAK / centred.abs().max().clamp(min=1e-9)
            samples = functional.pad(centred * level, (padding, padding))
        elif frontend.kind == "fbank_hamming":
            samples = _kaldi_banks(samples * SAMPLE_SCALE, "hamming")
        elif frontend.kind == "fbank":
            samples = _kaldi_banks(samples, "povey")
        return call(samples[None]).reshape(-1, size)

    return encode


def _kaldi_banks(samples: Tensor, window_type: str) -> Tensor:
    hamming = torch.hamming_window(_KALDI_WIDTH, False).numpy()
    povey = torch.hann_window(_KALDI_WIDTH, False).numpy() ** 0.85
    window = torch.tensor(hamming if window_type == "hamming" else povey)
    limits = 80, _KALDI_SIZE, encoder.RATE, 20.0, 0.0, 100.0, -500.0, 1.0
    bank = torch.tensor(torchaudio.compliance.kaldi.get_mel_banks(*limits)[0].numpy().T.copy())
    frames = cut(samples, _KALDI_WIDTH, _KALDI_HOP)
    frames = emphasised(frames - frames.mean(dim=1, keepdim=True), 0.97) * window
    energies = power_spectra(frames, _KALDI_SIZE)[:, :-1] @ bank
    banks = energies.clamp(min=torch.finfo(torch.float32).eps).log()
    return banks - banks.mean(dim=0)


def _repeated(banks: Tensor) -> Tensor:
    count, step = length_of(banks), campplus.LENGTH_STEP
    return banks[torch.arange((count + step - 1) // step * step) % count]  # type: ignore[call-overload]


def _resampled(samples: Tensor, rate: int, new_rate: int) -> Tensor:
    if (ratio := resampling_ratio(rate, new_rate)) == 1:
        return samples
    (filters, step), up, down = polyphase_filters(ratio, True), ratio.numerator, ratio.denominator
    reach = (filters.shape[1] - step) // 2
    padded = functional.pad(samples, (reach, reach + step))
    blocks = functional.conv1d(padded[None, None], torch.tensor(filters)[:, None], stride=step)
    return blocks[0].T.reshape(-1)[: (length_of(samples) * up + down - 1) // down]
