"""The small spotter on a stream, beside speech_embedding's steps alone, both on one thread.

Each is fed half a second at a time. The peer computes only the new steps, and has no head.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from commands import ON_ASC, TRAIN, timed
from timing import Row, asc, in_turns, one_thread

import sorilab
from sorilab.frontends.encoders.onnx_files import SpeechEmbedding
from sorilab.runtime.recognizer import Recognizer
from sorilab.runtime.threads import chunked

# Six steps of 80 ms, and what the first of them hears before its own.
_BLOCK, _CONTEXT = 7680, 11_120


def streaming() -> Iterator[Row]:
    stream = np.concatenate([each.read().samples[0] for each in asc().utterances[::50]])
    encoder, blocks = SpeechEmbedding(), chunked(stream, _BLOCK)

    def theirs() -> None:
        for start in range(0, len(stream) - _BLOCK - _CONTEXT, _BLOCK):
            encoder.run(stream[start : start + _BLOCK + _CONTEXT])

    with tempfile.TemporaryDirectory() as folder:
        # It is hardly trained, and finds nothing: a real stream is nearly all other sound.
        asked = [
            "task=spotting",
            "model=tcresnet_spotter",
            "data=streams",
            "data.speech=synthetic",
            "data.draws=1",
            "model.epochs=1",
        ]
        timed(*TRAIN, *asked, *ON_ASC, "data.class_clips=20", "out=run", folder=folder)
        sorilab.export(run := Path(folder, "run"), file := Path(folder, "a.onnx"))
        for name, model in (("run", sorilab.load(run)), ("file", sorilab.load(file))):

            def ours(model: Recognizer = model) -> None:
                listener = model.stream(16000, threshold=1e9)
                for block in blocks:
                    listener.feed(block)

            with one_thread():
                ours(), theirs()
                speed, peer = (len(stream) / 16000 / x for x in in_turns(ours, theirs, rounds=5))
            yield Row(
                f"tcresnet_spotter's {name}, streaming",
                "audio seconds/s",
                speed,
                "≥ 3",
                "speech_embedding",
                peer,
            )
