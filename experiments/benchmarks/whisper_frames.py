"""Whisper's frames for 1,000 one-second clips on all cores, with no cache, beside transformers."""

from collections.abc import Iterator

import numpy as np
import torch
import transformers
from timing import Row, agreed, asc, seconds

from sorilab.frontends import Whisper
from sorilab.runtime.threads import chunked, map_threads

_CLIPS, _CLIPS_PER_TURN, _CLIPS_PER_BATCH, _PADDED_CLIPS = 1000, 256, 32, 20


def frames() -> Iterator[Row]:
    clips, ours = [each.read().samples[0] for each in asc().utterances[::3][:_CLIPS]], Whisper()
    extractor = transformers.WhisperFeatureExtractor.from_pretrained(ours.folder)
    padded, cut = (
        transformers.WhisperModel.from_pretrained(ours.folder).encoder.eval() for _ in range(2)
    )
    # All the clips have one length, so its table of positions is cut once.
    cut.config.max_source_positions = steps = len(clips[0]) // 320
    cut.embed_positions = torch.nn.Embedding.from_pretrained(cut.embed_positions.weight[:steps])

    @torch.inference_mode()
    def theirs(samples: np.ndarray, pads: bool = False) -> np.ndarray:
        padding = "max_length" if pads else "do_not_pad"
        banks = extractor(samples, sampling_rate=16000, padding=padding, return_tensors="pt")
        states = (padded if pads else cut)(banks.input_features, output_hidden_states=True)
        return torch.cat([states.hidden_states[x][0] for x in ours.taken], dim=1).numpy()

    def batched(some: list[np.ndarray]) -> None:
        map_threads(ours.encode, chunked(some, _CLIPS_PER_BATCH))

    own, peers = ours.encode(clips[:1])[0][:, :-1], theirs(clips[0])
    check = agreed("frames", np.abs(own - peers).max() / np.abs(peers).max(), 1e-3)
    times = [
        (seconds(lambda x=some: batched(x)), seconds(lambda x=some: [*map(theirs, x)]))
        for some in chunked(clips, _CLIPS_PER_TURN)
    ]
    speed, peer = len(clips) / np.sum(times, axis=0)
    yield Row(
        "Whisper's frames", "clips/s", speed, "≥ 3", "transformers, clip by clip", peer, check
    )
    peer = _PADDED_CLIPS / seconds(lambda: [theirs(x, True) for x in clips[:_PADDED_CLIPS]])
    yield Row("Whisper's frames", "clips/s", speed, "", "transformers, padded to 30 s", peer)
