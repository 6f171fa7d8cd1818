"""`sorilab rate`."""

from argparse import Namespace
from pathlib import Path

from sorilab.commands.answers import answer_each
from sorilab.sound.reading import read_sound
from sorilab.sound.speaking_rate import speaking_rate


def rate(options: Namespace) -> int:
    def measure(path: str) -> str:
        sound = read_sound(Path(path), raw_rate=options.raw_rate)
        found = speaking_rate(sound.samples.mean(axis=0), sound.rate, options.method)
        return f"{found.vowels}\t{found.per_second:.3f}"

    return answer_each(options.audio, measure)
