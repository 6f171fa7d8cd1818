"""Whisper's frames for 1,000 one-second clips on all cores, with no cache, beside transformers."""

from collections.abc import Iterator
from functools import partial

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

    def batched(frontend: Whisper, some: list[np.ndarray]) -> None:
        map_threads(frontend.encode, chunked(some, _CLIPS_PER_BATCH))

    jobs = {"Whisper's frames": ours, "Whisper's frames, int8": Whisper(int8=True)}
    peers = np.concatenate([*map(theirs, clips[:_CLIPS_PER_BATCH])])
    exact, rounded = (
        np.concatenate(x.encode(clips[:_CLIPS_PER_BATCH]))[:, :-1] - peers for x in jobs.values()
    )
    checks = [
        agreed("frames", np.abs(exact).max() / np.abs(peers).max(), 1e-3),
        # Single values can be far off. docs/pretrained.md has what that does to errors.
        agreed("standardised frames, as RMS,", (rounded / peers.std(axis=0)).std(), 0.15),
    ]
    works = [*(partial(batched, x) for x in jobs.values()), lambda some: [*map(theirs, some)]]
    turns = chunked(clips, _CLIPS_PER_TURN)
    times = [[seconds(partial(work, some)) for work in works] for some in turns]
    *speeds, peer = len(clips) / np.sum(times, axis=0)
    for job, speed, target, check in zip(jobs, speeds, ("", "≥ 4"), checks, strict=True):
        yield Row(job, "clips/s", speed, target, "transformers, clip by clip", peer, check)
    peer = _PADDED_CLIPS / seconds(lambda: [theirs(x, True) for x in clips[:_PADDED_CLIPS]])
    yield Row("Whisper's frames", "clips/s", speeds[0], "", "transformers, padded to 30 s", peer)
