"""Twenty typed words, clip by clip on all cores, beside transformers' `generate`."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import torch
import transformers
from timing import SHARED, Row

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

    @torch.inference_mode()
    def theirs(samples: object) -> str:
        banks = processor(samples, sampling_rate=16000, return_tensors="pt").input_features
        tokens = whisper.generate(banks, language="en", max_new_tokens=_MOST_TOKENS)
        return processor.batch_decode(tokens, skip_special_tokens=True)[0].strip(" .!?,").lower()

    with tempfile.TemporaryDirectory() as folder:
        runs = [sorilab.create(f"{folder}/{x}", words=_WORDS, int8=x) for x in (False, True)]
        systems = [*(partial(run.recognize, sample_rate=16000) for run in runs), theirs]
        times, right = np.zeros(len(systems)), np.zeros(len(systems), int)
        for system in systems:
            system(clips[0][0][::-1].copy())
        for (samples, text), (index, system) in product(clips, enumerate(systems)):
            started = time.perf_counter()
            right[index] += system(samples) == text
            times[index] += time.perf_counter() - started
    speeds, peer = len(clips) / times, "transformers' generate, padded to 30 s"
    for index, (variant, target) in enumerate((("", ""), (", int8", "≥ 8"))):
        job = f"typed_words, twenty words{variant}"
        check = f"{right[index]} and {right[-1]} of {len(clips)} right"
        yield Row(job, "clips/s", speeds[index], target, peer, speeds[-1], check)
