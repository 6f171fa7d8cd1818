"""Embedding 1,000 short clips on all cores, beside each encoder's own package, clip by clip.

Both sides get the same prepared input, and no cache.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from unittest.mock import Mock

import numpy as np
import torch
from timing import Row, agreed, asc, seconds

from sorilab.frontends.encoders.campplus import LENGTH_STEP, CamPlusPlus
from sorilab.frontends.encoders.encoder import Encoder, kaldi_banks
from sorilab.frontends.encoders.onnx_files import SpeechEmbedding
from sorilab.runtime.threads import chunked, map_threads

# A turn is an even number of batches, or one core would wait for the other at its end.
CLIPS, CLIPS_PER_TURN, CLIPS_PER_BATCH = 1000, 256, 32
Embed = Callable[[np.ndarray], np.ndarray]


def embedding() -> Iterator[Row]:
    waveforms = [each.read().samples[0] for each in asc().utterances[::3][:CLIPS]]
    yield _race("CAM++", CamPlusPlus(), "senko's net", _senko(), waveforms)
    yield _race("speech_embedding", SpeechEmbedding(), "local-wake", _local_wake(), waveforms)


def _race(name: str, encoder: Encoder, peer: str, embed: Embed, clips: list[np.ndarray]) -> Row:
    prepared, ours, theirs = [encoder.prepared(each) for each in clips], [], []

    def batched(some: Sequence[np.ndarray]) -> None:
        ours.extend(
            x for y in map_threads(encoder.encode, chunked(some, CLIPS_PER_BATCH)) for x in y
        )

    encoder.encode(prepared[:2])
    embed(prepared[0])
    times = [
        (seconds(lambda x=some: batched(x)), seconds(lambda x=some: theirs.extend(map(embed, x))))
        for some in chunked(prepared, CLIPS_PER_TURN)
    ]
    gap = max(np.abs(x - y).max() / np.abs(y).max() for x, y in zip(ours, theirs, strict=True))
    speed, peers = len(clips) / np.sum(times, axis=0)
    check = agreed("embeddings", gap, 1e-3)
    return Row(f"Embedding with {name}", "clips/s", speed, "≥ 2", peer, peers, check)


def _senko() -> Embed:
    (folder,) = find_spec("senko").submodule_search_locations
    spec = spec_from_file_location("campplus", f"{folder}/camplusplus.py")
    spec.loader.exec_module(code := module_from_spec(spec))
    net = code.CAMPPlus(feat_dim=80, embedding_size=192).eval()
    net.load_state_dict(torch.load(CamPlusPlus().weights_file(), "cpu", weights_only=True))
    net.xvector.dense.nonlinear.relu = torch.nn.Identity()

    @torch.inference_mode()
    def embed(samples: np.ndarray) -> np.ndarray:
        banks = kaldi_banks(samples)
        rows = np.arange(-(-len(banks) // LENGTH_STEP) * LENGTH_STEP) % len(banks)
        return net(torch.from_numpy(banks[rows])[None]).numpy()

    return embed


def _local_wake() -> Embed:
    # The package would otherwise need a sound card's library.
    sys.modules.setdefault("sounddevice", Mock())
    from lwake.features import extract_embedding_features

    padded = SpeechEmbedding().input_of
    return lambda samples: extract_embedding_features(y=padded(samples)).T
