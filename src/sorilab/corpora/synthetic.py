"""`corpus=synthetic`: Korean digits spoken by eSpeak NG, made on first use and cached."""

import functools
import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

from sorilab.atomic import atomic_path
from sorilab.cache import DiskCache, fingerprint
from sorilab.corpora.corpus import Corpus, Phone, Prompt, Utterance
from sorilab.corpora.digests import file_digest
from sorilab.corpora.inspection import inspect_utterances
from sorilab.errors import UserError, refuse_if_any
from sorilab.terminal import progress
from sorilab.threads import chunked, map_threads

# Raise this whenever the same prompt would sound different.
_VOICES_VERSION = 1
_PROMPTS_PER_FILE = 1000
_FULL_SIZE = 78
_BABBLERS, _BABBLED_SENTENCES, _BABBLED_WORDS = 40, 4, 8
_FINAL_CONSONANTS = 0, 0, 0, 1, 4, 8, 16, 17, 21


def read_synthetic(
    speakers: Annotated[int, Field(ge=4)] = _FULL_SIZE,
    takes: PositiveInt = 6,
    tempo: Annotated[float, Field(ge=0.6, le=2.5)] = 1.0,
    seed: NonNegativeInt = 0,
) -> Corpus:
    """Isolated digits by each speaker, in a corpus that can also speak any digit string.

    Of 78 speakers, 58 train, 10 validate and 10 test; for digit strings, 29 are the background
    and 40 are enrolled. Other sizes keep these shares.
    """
    names = [f"s{number:02}" for number in range(speakers)]
    held_out, background, enrolled = (
        max(2, round(speakers * count / _FULL_SIZE)) for count in (10, 29, 40)
    )
    validating = min(held_out, speakers - held_out - 2)
    order = ["train"] * (speakers - held_out - validating) + ["val"] * validating
    splits = dict(zip(names, order + ["test"] * held_out, strict=True))
    roles = dict(zip(names, ["background"] * background + ["enrolled"] * enrolled, strict=False))
    speak = functools.partial(_speak, splits=splits, tempo=tempo, seed=seed)
    prompts = [
        Prompt(name, str(digit), take)
        for name in names
        for digit in range(10)
        for take in range(1, takes + 1)
    ]
    return Corpus(speak(prompts), synthetic=True, string_roles=roles, speak=speak)


def babble() -> list[Utterance]:
    """Sentences of made-up Korean words, as other speech for a spotter."""
    random = np.random.default_rng(0)

    def word() -> str:
        # Hangul's syllables are numbered by their first consonant, their vowel and their last.
        parts = (random.integers(19), random.integers(21), random.choice(_FINAL_CONSONANTS))
        return chr(0xAC00 + int(np.dot(parts, (588, 28, 1))))

    names = [f"s{number}" for number in range(_FULL_SIZE, _FULL_SIZE + _BABBLERS)]
    prompts = [
        Prompt(name, " ".join(word() + word() for _ in range(_BABBLED_WORDS)), take)
        for name in names
        for take in range(_BABBLED_SENTENCES)
    ]
    return _speak(prompts, dict.fromkeys(names, ""), 1.0, 0)


def _speak(
    prompts: Sequence[Prompt], splits: dict[str, str], tempo: float, seed: int
) -> list[Utterance]:
    cache = DiskCache("synthetic")
    batches = chunked(
        [each._replace(tempo=each.tempo * tempo) for each in prompts], _PROMPTS_PER_FILE
    )
    digests: dict[Path, str] = {}
    with cache.lock(), progress("Speaking the synthetic corpus", len(prompts)) as advance:

        def utterances_of(batch: Sequence[Prompt]) -> list[Utterance]:
            spoken, digest = _recorded(batch, cache, splits, seed)
            digests[spoken[0].path] = digest
            advance(len(batch))
            return spoken

        spoken = [each for batch in map_threads(utterances_of, batches) for each in batch]
    utterances, problems = inspect_utterances(spoken, digests)
    refuse_if_any(problems, "The synthetic corpus is damaged", "Run `sorilab cache clear`.")
    return utterances


def _recorded(
    prompts: Sequence[Prompt], cache: DiskCache, splits: dict[str, str], seed: int
) -> tuple[list[Utterance], str]:
    """The utterances, and the digest of the one file that holds them."""
    key = fingerprint(_VOICES_VERSION, seed, prompts)
    path = cache.folder / f"{key}.wav"
    stored = cache.read(key)
    index = json.loads(bytes(stored)) if stored else None
    if index is None or index["digest"] != file_digest(path):
        with atomic_path(path, durable=False) as scratch:
            spans = _run_booth({"seed": seed, "path": str(scratch.absolute()), "prompts": prompts})
        index = {"digest": file_digest(path), "spans": spans}
        cache.write(key, json.dumps(index).encode())
    spoken = [
        Utterance(
            path,
            prompt.speaker,
            prompt.text,
            split=splits[prompt.speaker],
            take=str(prompt.take),
            start=start,
            end=end,
            phones=tuple(map(Phone._make, phones)),
            name=f"{prompt.speaker}/{prompt.text.replace(' ', '')}_{prompt.take}",
        )
        for prompt, (start, end, phones) in zip(prompts, index["spans"], strict=True)
    ]
    return spoken, index["digest"]


def _run_booth(order: dict[str, object]) -> object:
    booth = subprocess.run(
        [sys.executable, "-m", "sorilab.corpora.recording_booth"],
        input=json.dumps(order),
        capture_output=True,
        text=True,
        env={**os.environ, "OMP_NUM_THREADS": "1"},
    )
    if booth.returncode:
        cause = booth.stderr.strip().rpartition("\n")[2]
        unwritten = "soundfile" in cause or "OSError" in cause
        failure = "be written to the cache" if unwritten else "be spoken by eSpeak NG"
        raise UserError(f"The synthetic corpus could not {failure}: {cause}")
    return json.loads(booth.stdout)
