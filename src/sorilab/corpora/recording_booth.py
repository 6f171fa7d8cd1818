"""A process that records a list of prompts into one file, starting from a fresh eSpeak.

It reads `{"seed", "path", "prompts"}` as JSON on standard input. It answers with a line for each
prompt: its start, end and phones, and the facts of its audio, so that nobody need read it back.
"""

import json
import sys

import numpy as np
import soundfile

from sorilab.corpora.corpus import AudioFacts, Prompt
from sorilab.corpora.espeak import Espeak
from sorilab.corpora.voices import RATE, speak
from sorilab.sound.reading import Sound

_FULL_SCALE = np.float32(2**15)


def main() -> None:
    order = json.load(sys.stdin)
    engine = Espeak()
    with soundfile.SoundFile(order["path"], "w", RATE, 1, "PCM_16", format="WAV") as file:
        for prompt in order["prompts"]:
            samples, phones = speak(engine, Prompt(*prompt), order["seed"])
            span = file.frames / RATE, (file.frames + len(samples)) / RATE, phones
            print(json.dumps([span, AudioFacts.of(Sound(samples[None] / _FULL_SCALE, RATE))]))
            file.write(samples)


if __name__ == "__main__":
    main()
