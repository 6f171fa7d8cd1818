"""Twenty typed words, clip by clip on all cores, beside transformers' `generate`."""

import tempfile
from collections.abc import Iterator

import torch
import transformers
from timing import SHARED, Row, seconds

import sorilab
from sorilab.corpora import read_manifest
from sorilab.downloads.hub import WHISPER

_WORDS = """
    yes no up down left right on off stop go zero one two three four five six seven eight nine
""".split()
_CLIPS, _MOST_TOKENS = 30, 8


def answers() -> Iterator[Row]:
    listed = read_manifest(str(SHARED / "corpora/commands/words.csv")).utterances
    clips = [(x.read().samples[0], x.text) for x in listed[:: len(listed) // _CLIPS][:_CLIPS]]
    transformers.logging.set_verbosity_error()
    processor = transformers.WhisperProcessor.from_pretrained(WHISPER)
    whisper = transformers.WhisperForConditionalGeneration.from_pretrained(WHISPER).eval()
    heard: dict[str, list[str]] = {"ours": [], "theirs": []}

    @torch.inference_mode()
    def theirs(samples: object) -> None:
        banks = processor(samples, sampling_rate=16000, return_tensors="pt").input_features
        tokens = whisper.generate(banks, language="en", max_new_tokens=_MOST_TOKENS)
        text = processor.batch_decode(tokens, skip_special_tokens=True)[0]
        heard["theirs"].append(text.strip(" .!?,").lower())

    with tempfile.TemporaryDirectory() as folder:
        run = sorilab.create(folder, words=_WORDS)

        def ours(samples: object) -> None:
            heard["ours"].append(run.recognize(samples, 16000))

        ours(clips[0][0][::-1]), theirs(clips[0][0])
        times = [[seconds(lambda f=f, x=x: f(x)) for f in (ours, theirs)] for x, _ in clips]
    speed, peer = (len(clips) / sum(own) for own in zip(*times, strict=True))
    right = [
        sum(x == y for x, (_, y) in zip(own[1:], clips, strict=True)) for own in heard.values()
    ]
    check = f"{right[0]} and {right[1]} of {len(clips)} right"
    name = "transformers' generate, padded to 30 s"
    yield Row("typed_words, twenty words", "clips/s", speed, "≥ 8", name, peer, check)
