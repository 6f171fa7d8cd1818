"""`speech_odds` in torch, so that an exported file can carry the detector of speech."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from sorilab.sound import silero, voice_net
from sorilab.sound.onnx_calls import FileCall
from sorilab.sound.onnx_sessions import onnx_session
from sorilab.sound.torch_frames import constant, cut, power_spectra
from sorilab.sound.voice_activity import MOST_NET_ODDS, NET_SHARE


def torch_speech_odds(samples: Tensor) -> tuple[Tensor, Tensor]:
    """Of mono samples at `silero.RATE`."""
    centred = samples - samples.mean()
    powers = _band_powers(centred)
    ours = _net_odds(powers).clamp(-MOST_NET_ODDS, MOST_NET_ODDS)
    theirs = _silero_odds(centred, torch.arange(powers.shape[0]) * voice_net.HOP_SECONDS)
    return NET_SHARE * ours + (1 - NET_SHARE) * theirs, powers.sum(dim=1)


def _band_powers(centred: Tensor) -> Tensor:
    width, hop = (round(x * silero.RATE) for x in (voice_net.WINDOW_SECONDS, voice_net.HOP_SECONDS))
    padded = pad(centred / centred.abs().max().clamp(min=1e-30), (width // 2, width // 2))
    bank = voice_net.filter_bank(width, silero.RATE)
    spectra = power_spectra(cut(padded, width, hop) * constant(np.hanning(width)), width)
    return spectra[:, : len(bank)] @ constant(bank)


def _net_odds(powers: Tensor) -> Tensor:
    nearby, context = voice_net.NEARBY_FRAMES, voice_net.CONTEXT_FRAMES
    loudest = cut(pad(powers.amax(dim=1), (nearby // 2,) * 2), nearby, 1).amax(dim=1)
    shares = powers / (loudest[:, None] + 1e-12) * 10 ** (voice_net.RANGE_DB / 10)
    levels = pad((shares + 1).log10() * 20 / voice_net.RANGE_DB, (0, 0, context, context))
    odds = _called(voice_net.WEIGHTS, levels[None])
    return _neighbours(odds, voice_net.FRAMES_AVERAGED).mean(dim=1)[context:-context]


def _silero_odds(centred: Tensor, seconds: Tensor) -> Tensor:
    hop, overlap = silero.HOP, silero.OVERLAP
    padded = pad(centred, (overlap + silero.HOPS_BEFORE * hop, silero.HOPS_AFTER * hop))
    frames, state = cut(padded, overlap + hop, hop), torch.zeros(1, 1, 128)
    level = _neighbours(frames.std(dim=1, correction=0), 5).topk(3).values[:, 2].max()
    given = frames * silero.LOUDEST_RMS / level.clamp(min=1e-6)
    chances = _called(silero.weights_file(), given, state, state).clamp(1e-6, 1 - 1e-6)
    odds = _neighbours((chances / (1 - chances)).log(), silero.HOPS_AVERAGED).mean(dim=1)
    places = (seconds + silero.LAG_SECONDS) * silero.RATE / hop + silero.HOPS_BEFORE - 0.5
    before = places.long()
    return odds[before] + (places - before) * (odds[before + 1] - odds[before])


def _neighbours(values: Tensor, count: int) -> Tensor:
    ends = values[: count // 2].flip(0), values[-(count // 2) :].flip(0)
    return cut(torch.cat([ends[0], values, ends[1]]), count, 1)


def _called(path: Path, *given: Tensor) -> Tensor:
    session = onnx_session(path)

    def run(*arrays: np.ndarray) -> np.ndarray:
        names = (each.name for each in session.get_inputs())
        return session.run(None, dict(zip(names, arrays, strict=True)))[0]

    return FileCall.apply(run, str(path), *given).reshape(-1)
