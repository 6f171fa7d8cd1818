"""A process that records a list of prompts into one file, starting from a fresh eSpeak.

It reads `{"seed", "path", "prompts"}` as JSON on standard input, and answers with each prompt's
start, end and phones.
"""

import json
import sys

import soundfile

from sorilab.corpora.corpus import Prompt
from sorilab.corpora.espeak import Espeak
from sorilab.corpora.voices import RATE, speak


def main() -> None:
    order = json.load(sys.stdin)
    engine = Espeak()
    spans = []
    with soundfile.SoundFile(order["path"], "w", RATE, 1, "PCM_16", format="WAV") as file:
        for prompt in order["prompts"]:
            samples, phones = speak(engine, Prompt(*prompt), order["seed"])
            spans.append((file.frames / RATE, (file.frames + len(samples)) / RATE, phones))
            file.write(samples)
    json.dump(spans, sys.stdout)


if __name__ == "__main__":
    main()
