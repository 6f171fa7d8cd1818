"""`corpus=synthetic`: Korean digits spoken by eSpeak NG, made on first use and cached."""

import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

from sorilab.corpora.corpus import Corpus, Prompt
from sorilab.runtime.audio.examples import AudioFacts, Phone, Utterance
from sorilab.runtime.cache import DiskCache, fingerprint
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import atomic_path, file_digest
from sorilab.runtime.terminal import progress
from sorilab.runtime.threads import chunked, thread_count

# Raise this whenever the same prompt would sound different.
_VOICES_VERSION = 1
_PROMPTS_PER_FILE, _BOOTHS_PER_FURTHER_CORE = 1000, 4
_FULL_SIZE, _READERS = 78, ("s02", "s03")
_BABBLERS, _BABBLED_SENTENCES, _BABBLED_WORDS = 40, 4, 8
_FINAL_CONSONANTS = 0, 0, 0, 1, 4, 8, 16, 17, 21


def read_synthetic(
    speakers: Annotated[int, Field(ge=4)] = _FULL_SIZE,
    takes: PositiveInt = 6,
    tempo: Annotated[float, Field(ge=0.6, le=2.5)] = 1.0,
    seed: NonNegativeInt = 0,
) -> Corpus:
    """Make synthetic Korean digits, in a corpus that can also speak any digit string.

    Of 78 speakers, 58 train, 10 validate and 10 test; for digit strings, 29 are the background and
    40 are enrolled. Other sizes keep these shares.

    Args:
        speakers: The number of voices.
        takes: How often each says each digit.
        tempo: The speaking rate, where 1 is normal.
        seed: Of the voices.

    Returns:
        The corpus.

    Example:
        ```python
        print(len(sorilab.corpora.read_synthetic(speakers=4, takes=1).utterances))
        ```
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


def spoken(texts: Sequence[str], voice: str) -> list[Utterance]:
    """Each text by a man and a woman, in the language that eSpeak NG calls `voice`."""
    prompts = [Prompt(name, text, 1) for text in texts for name in _READERS]
    return _speak(prompts, dict.fromkeys(_READERS, ""), 1.0, 0, voice)


def _speak(
    prompts: Sequence[Prompt], splits: dict[str, str], tempo: float, seed: int, language: str = ""
) -> list[Utterance]:
    cache = DiskCache("synthetic")
    batches = chunked(
        [prompt._replace(tempo=prompt.tempo * tempo) for prompt in prompts], _PROMPTS_PER_FILE
    )
    with (
        cache.lock(),
        progress("Synthesising speech", len(prompts)) as advance,
        # More booths than cores, or one core would often wait for the last booth on another.
        ThreadPoolExecutor(1 + _BOOTHS_PER_FURTHER_CORE * (thread_count() - 1)) as booths,
    ):
        done = booths.map(lambda x: _recorded(x, cache, splits, seed, language, advance), batches)
        return [each for batch in done for each in batch]


def _recorded(
    prompts: Sequence[Prompt],
    cache: DiskCache,
    splits: dict[str, str],
    seed: int,
    language: str,
    advance: Callable[[int], None],
) -> list[Utterance]:
    """They share one file, which is made anew if it is not as it was written."""
    key = fingerprint(_VOICES_VERSION, seed, prompts, *filter(None, [language]))
    path = cache.folder / f"{key}.wav"
    stored = cache.read(key)
    index = json.loads(bytes(stored)) if stored else {}
    if "facts" not in index or index["digest"] != file_digest(path):
        with atomic_path(path, durable=False) as scratch:
            order = {"seed": seed, "language": language, "prompts": prompts}
            index = _run_booth({**order, "path": str(scratch.absolute())}, advance)
        index["digest"] = file_digest(path)
        cache.write(key, json.dumps(index).encode())
    else:
        advance(len(prompts))
    return [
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
            audio=AudioFacts(*facts),
        )
        for prompt, (start, end, phones), facts in zip(
            prompts, index["spans"], index["facts"], strict=True
        )
    ]


def _run_booth(order: dict[str, object], advance: Callable[[int], None]) -> dict[str, Any]:
    command, takes = [sys.executable, "-m", "sorilab.corpora.espeak"], []
    variables = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONUNBUFFERED": ""}
    with tempfile.TemporaryFile() as asked, tempfile.TemporaryFile() as errors:
        asked.write(json.dumps(order).encode())
        asked.seek(0)
        with subprocess.Popen(
            command, stdin=asked, stdout=subprocess.PIPE, stderr=errors, env=variables
        ) as booth:
            for line in booth.stdout or ():
                takes.append(line)
                advance(1)
        errors.seek(0)
        cause = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
    if booth.returncode:
        unwritten = "soundfile" in cause or "OSError" in cause
        failure = "be written to the cache" if unwritten else "be spoken by eSpeak NG"
        raise UserError(f"The synthetic corpus could not {failure}: {cause}")
    spans, facts = zip(*map(json.loads, takes), strict=True)
    return {"spans": spans, "facts": facts}
