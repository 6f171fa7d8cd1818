"""Front-ends on 600 one-second clips of real speech, on one thread."""

import functools
import warnings
from collections.abc import Iterator

import kaldi_native_fbank
import numpy as np
import torch
from timing import Row, agreed, asc, in_turns, one_thread
from torchaudio.compliance import kaldi

from sorilab.frontends import Frontend, Lpcc, Mfcc

UNIT = "audio seconds/s"


def _clips() -> list[np.ndarray]:
    return [each.read().samples[0] for each in asc().utterances[::5]]


def _ours(frontend: Frontend, clips: list[np.ndarray]) -> list[np.ndarray]:
    return [frontend.finish(each) for each in frontend.extract_frames(clips)]


def mfcc() -> Iterator[Row]:
    clips, frontend = _clips(), Mfcc(lifter=22, energy=True, energy_reference="absolute")
    scaled = [each * 32768 for each in clips]
    options = kaldi_native_fbank.MfccOptions()
    options.frame_opts.dither, options.frame_opts.window_type = 0, "hamming"
    options.mel_opts.num_bins, options.mel_opts.low_freq = 26, 0
    # Its binding takes a list sooner than an array, so the lists are made off the clock.
    lists = [each.tolist() for each in scaled]

    def native() -> list[np.ndarray]:
        results = []
        for samples in lists:
            computer = kaldi_native_fbank.OnlineMfcc(options)
            computer.accept_waveform(16000, samples)
            results.append(
                np.array([computer.get_frame(x) for x in range(computer.num_frames_ready)])
            )
        return results

    def by_torchaudio() -> list[np.ndarray]:
        settings = {"num_mel_bins": 26, "low_freq": 0, "window_type": "hamming", "use_energy": True}
        return [kaldi.mfcc(torch.from_numpy(each)[None], **settings).numpy() for each in scaled]

    with one_thread():
        ours = np.roll(np.concatenate(_ours(frontend, clips)), 1, axis=1)
        for name, peer, target in (
            ("kaldi-native-fbank", native, "15"),
            ("torchaudio", by_torchaudio, "5"),
        ):
            # In near-silent bands the floors under the logarithm differ.
            gap = np.quantile(np.abs(ours - np.concatenate(peer())), 0.95)
            check = agreed("95 % of values", gap, 0.01)
            times = in_turns(lambda: _ours(frontend, clips), peer, rounds=15)
            speed, theirs = (len(clips) / each for each in times)
            yield Row("MFCC", UNIT, speed, f"≥ {target}", name, theirs, check)


def _by_pysptk(clips: list[np.ndarray]) -> list[np.ndarray]:
    import pysptk

    results, window = [], np.hamming(400)
    for samples in clips:
        frames = np.lib.stride_tricks.sliding_window_view(samples * 32768.0, 400)[::160]
        frames = frames - frames.mean(axis=1, keepdims=True)
        frames = (frames - 0.97 * np.hstack([frames[:, :1], frames[:, :-1]])) * window
        # SPTK refuses a silent frame.
        frames[:, 0] += 1e-3
        results.append(pysptk.lpc2c(pysptk.lpc(frames, 12, min_det=0))[:, 1:])
    return results


@torch.inference_mode()
def _by_diffsptk(clips: list[np.ndarray]) -> list[np.ndarray]:
    """Single precision, eight clips a batch and a 256-point FFT: its fastest that still agrees."""
    import diffsptk

    analysis = torch.nn.Sequential(
        diffsptk.Window(400, window="hamming", norm="none"),
        diffsptk.LPC(400, 12),
        diffsptk.MelGeneralizedCepstrumToMelGeneralizedCepstrum(
            12, 12, in_gamma=-1, in_norm=True, in_mul=True, n_fft=256
        ),
    )
    results = []
    for first in range(0, len(clips), 8):
        batch = (torch.from_numpy(each * 32768) for each in clips[first : first + 8])
        frames = torch.cat([each.unfold(0, 400, 160) for each in batch])
        frames = frames - frames.mean(dim=1, keepdim=True)
        frames = frames - 0.97 * torch.hstack([frames[:, :1], frames[:, :-1]])
        results.append(analysis(frames)[:, 1:].numpy())
    return results


def lpc_cepstra() -> Iterator[Row]:
    clips, frontend = _clips(), Lpcc()
    with one_thread(), warnings.catch_warnings(action="ignore"):
        ours = np.concatenate(_ours(frontend, clips))
        for name, peer in (("pysptk", _by_pysptk), ("diffsptk", _by_diffsptk)):
            gap = np.quantile(np.abs(ours - np.concatenate(peer(clips))), 0.95)
            check = agreed("95 % of values", gap, 2e-3)
            times = in_turns(
                lambda: _ours(frontend, clips), functools.partial(peer, clips), rounds=3
            )
            speed, theirs = (len(clips) / each for each in times)
            yield Row("LPC cepstra", UNIT, speed, "≥ 3", name, theirs, check)
