"""`sorilab rate`."""

from argparse import Namespace
from pathlib import Path

from sorilab.commands.answers import Reply, answer_each
from sorilab.sound.channels import to_mono
from sorilab.sound.reading import read_sound
from sorilab.sound.speaking_rate import speaking_rate


def rate(options: Namespace) -> int:
    def measure(path: str) -> Reply:
        sound = read_sound(Path(path), raw_rate=options.raw_rate)
        found = speaking_rate(to_mono(sound.samples, sound.rate), sound.rate, options.method)
        return Reply([str(found.vowels), f"{found.per_second:.3f}"])

    return answer_each(options.audio, measure)
