"""Build the detector of speech as one ONNX graph, and write it into the package.

Silero VAD takes babies and animals for speech, and our own net takes music for it. They seldom
err at the same moment, so their log odds are averaged.
"""

from importlib.metadata import distribution
from pathlib import Path

import features
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from sorilab.exporting.tracing import traced
from sorilab.runtime.audio.speech import DETECTOR_FILE, DETECTOR_RATE, HOP_SECONDS
from sorilab.runtime.onnx_sessions import onnx_session
from sorilab.sound.probes import probes
from sorilab.sound.torch_frames import FileCall, constant, cut, power_spectra

# Our net is the surer of the two, and with less reason.
_NET_SHARE, _MOST_NET_ODDS = 1 / 3, 10
# It was trained with silence around its clips, and sees this far to each side.
_CONTEXT_FRAMES = 20
_SILERO = distribution("silero-vad")
_SILERO_FILE = Path(_SILERO.locate_file("silero_vad/data/silero_vad_16k_sequence.onnx"))
_HOP, _OVERLAP, _LOUDEST_RMS = 512, 64, 0.12
_HOPS_BEFORE, _HOPS_AFTER, _HOPS_AVERAGED = 2, 4, 3
# Silero is sure of a word about this long after it has begun, and stays so as long after its end.
_LAG_SECONDS = 0.04


def main() -> None:
    graph = traced(detector, probes(DETECTOR_RATE)[0])
    # Its licence asks to go with every copy.
    notices = (file.read_text() for file in _SILERO.files if file.name.startswith("LICENSE"))
    graph.doc_string = "\n".join(["This holds Silero VAD.", *notices])
    DETECTOR_FILE.write_bytes(graph.SerializeToString())


def detector(samples: Tensor) -> dict[str, Tensor]:
    """For each frame of mono samples: the log odds of speech, and the power."""
    centred = samples - samples.mean()
    powers = _band_powers(centred)
    ours = _net_odds(powers).clamp(-_MOST_NET_ODDS, _MOST_NET_ODDS)
    theirs = _silero_odds(centred, torch.arange(powers.shape[0]) * HOP_SECONDS)
    return {"odds": _NET_SHARE * ours + (1 - _NET_SHARE) * theirs, "levels": powers.sum(dim=1)}


def _band_powers(centred: Tensor) -> Tensor:
    width, hop = (round(x * DETECTOR_RATE) for x in (features.WINDOW_SECONDS, HOP_SECONDS))
    padded = pad(centred / centred.abs().max().clamp(min=1e-30), (width // 2, width // 2))
    bank = features.filter_bank(width, DETECTOR_RATE)
    spectra = power_spectra(cut(padded, width, hop) * constant(np.hanning(width)), width)
    return spectra[:, : len(bank)] @ constant(bank)


def _net_odds(powers: Tensor) -> Tensor:
    nearby, context = features.NEARBY_FRAMES, _CONTEXT_FRAMES
    loudest = cut(pad(powers.amax(dim=1), (nearby // 2,) * 2), nearby, 1).amax(dim=1)
    shares = powers / (loudest[:, None] + 1e-12) * 10 ** (features.RANGE_DB / 10)
    levels = pad((shares + 1).log10() * 20 / features.RANGE_DB, (0, 0, context, context))
    odds = _called(features.WEIGHTS, levels[None])
    return _neighbours(odds, features.FRAMES_AVERAGED).mean(dim=1)[context:-context]


def _silero_odds(centred: Tensor, seconds: Tensor) -> Tensor:
    hop, overlap = _HOP, _OVERLAP
    padded = pad(centred, (overlap + _HOPS_BEFORE * hop, _HOPS_AFTER * hop))
    frames, state = cut(padded, overlap + hop, hop), torch.zeros(1, 1, 128)
    # By a median, so that a click does not set the level.
    level = _neighbours(frames.std(dim=1, correction=0), 5).topk(3).values[:, 2].max()
    given = frames * _LOUDEST_RMS / level.clamp(min=1e-6)
    chances = _called(_SILERO_FILE, given, state, state).clamp(1e-6, 1 - 1e-6)
    odds = _neighbours((chances / (1 - chances)).log(), _HOPS_AVERAGED).mean(dim=1)
    places = (seconds + _LAG_SECONDS) * DETECTOR_RATE / hop + _HOPS_BEFORE - 0.5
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


if __name__ == "__main__":
    main()
