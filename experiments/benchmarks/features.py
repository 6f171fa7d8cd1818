"""Front-ends on 600 one-second clips of real speech, on one thread."""

import warnings
from collections.abc import Iterator

import kaldi_native_fbank
import numpy as np
import torch
from timing import Row, agreed, asc, one_thread, seconds
from torchaudio.compliance import kaldi

from sorilab.frontends import Frontend, Lpcc, Mfcc

UNIT = "audio seconds/s"


def _clips() -> list[np.ndarray]:
    return [each.read().samples[0] for each in asc().utterances[::5]]


def _ours(frontend: Frontend, clips: list[np.ndarray]) -> list[np.ndarray]:
    return [frontend.finish(each) for each in frontend.analyse_batch(clips)]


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
        speed = len(clips) / seconds(lambda: _ours(frontend, clips), 5)
        for name, peer, target in (
            ("kaldi-native-fbank", native, "1"),
            ("torchaudio", by_torchaudio, "5"),
        ):
            # In near-silent bands the floors under the logarithm differ.
            gap = np.quantile(np.abs(ours - np.concatenate(peer())), 0.95)
            check = agreed("95 % of values", gap, 0.01)
            yield Row(
                "MFCC", UNIT, speed, f"≥ {target}", name, len(clips) / seconds(peer, 5), check
            )


def lpc_cepstra() -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore"):
        import pysptk
    clips, frontend, window = _clips(), Lpcc(), np.hamming(400)

    def peer() -> list[np.ndarray]:
        results = []
        for samples in clips:
            frames = np.lib.stride_tricks.sliding_window_view(samples * 32768.0, 400)[::160]
            frames = frames - frames.mean(axis=1, keepdims=True)
            frames = (frames - 0.97 * np.hstack([frames[:, :1], frames[:, :-1]])) * window
            # SPTK refuses a silent frame.
            frames[:, 0] += 1e-3
            results.append(pysptk.lpc2c(pysptk.lpc(frames, 12, min_det=0))[:, 1:])
        return results

    with one_thread():
        gaps = np.abs(np.concatenate(_ours(frontend, clips)) - np.concatenate(peer()))
        check = agreed("95 % of values", np.quantile(gaps, 0.95), 1e-3)
        speed = len(clips) / seconds(lambda: _ours(frontend, clips), 5)
        yield Row("LPC cepstra", UNIT, speed, "≥ 3", "pysptk", len(clips) / seconds(peer, 2), check)
