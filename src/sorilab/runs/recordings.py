"""From the recordings that a user hands to a finished run, to clips."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sorilab.corpora import Utterance
from sorilab.corpora.corpus import AudioFacts
from sorilab.corpora.files import find_file
from sorilab.corpora.inspection import file_digest
from sorilab.data import Clip, Example
from sorilab.data.clips import make_clips, too_short
from sorilab.data.surroundings import speech_in
from sorilab.errors import UserError, refuse_if_any
from sorilab.runs.system import System
from sorilab.sound.channels import CANCELLING, channels_cancel
from sorilab.sound.reading import Sound, read_sound, sound_of_array
from sorilab.state import State
from sorilab.terminal import log

Audio = str | os.PathLike[str] | np.ndarray | Utterance
"""A file; samples [time] or [time, channels] either way round; or an utterance of a corpus."""
# Less sound than this is a click, and its score would be chance.
_FEWEST_SECONDS_OF_A_VOICE = 0.1
# The detector misses a word now and then, which must not cost a large enrolment.
_MOST_LEFT_OUT = 0.1
_KEPT_OF_A_SOURCE = ("start", "end", "raw_rate", "channel", "slack")


def one_or_many(audio: Audio | Sequence[Audio]) -> list[Any]:
    is_one = isinstance(audio, str | os.PathLike | Utterance) or hasattr(audio, "shape")
    return [audio] if is_one else list(audio)  # type: ignore[arg-type]


def clips_of(
    recordings: Sequence[Any],
    system: System,
    sample_rate: int | None,
    speaker: str = "",
    cuts: bool = True,
) -> list[Clip]:
    """With a `speaker`, they are to be enrolled: each needs a voice, and gets any copies."""
    examples, problems = [], []
    for number, audio in enumerate(recordings, start=1):
        try:
            utterance = _utterance(audio, number, system, sample_rate)
            examples.append(Example.of(replace(utterance, speaker=speaker, text="")))
        except UserError as error:
            problems.append(str(error))
    examples = system.cut(examples) if cuts else examples
    if speaker:
        examples = system.augmenter.for_enrolment(examples, system.task.goal)
    frontend, needed = system.frontend, system.model.shortest_clip()
    clips = make_clips(examples, frontend, system.config.audio.channel)
    if system.task.goal.classes == "speaker":
        needed = max(needed, round(_FEWEST_SECONDS_OF_A_VOICE * frontend.rate / frontend.hop))
    problems += [
        too_short(x, needed) for x in clips if x.length < needed and not x.example.original
    ]
    if speaker:
        own = [x for x in clips if x.length >= needed and not x.example.original]
        mute = [x.example for x, ok in zip(own, have_voices(own, system), strict=True) if not ok]
        if problems or len(mute) > _MOST_LEFT_OUT * len(own):
            problems += [f"{each.name}: no voice was heard; record it again" for each in mute]
        elif mute:
            log.warning("Left out, as no voice was heard: %s", ", ".join(x.name for x in mute))
            clips = [x for x in clips if (x.example.original or x.example) not in mute]
    if len(problems) == 1 or not recordings:
        raise UserError(problems[0] if problems else "No audio was given.")
    refuse_if_any(problems, "Some recordings cannot be used")
    return clips


def have_voices(clips: Sequence[Clip], system: System) -> list[bool]:
    found = speech_in([clip.example for clip in clips], system.config.audio.channel)
    return [each is not None for each in found]


def sources_to_keep(examples: Sequence[Example]) -> list[State]:
    """Enough to find the same recordings again; nothing, if any was not a file."""
    sources = [each.sources[0] for each in examples if not each.original]
    if any(isinstance(each, _Samples) for each in sources):
        return []
    return [
        {"path": str(each.path.absolute()), "digest": file_digest(each.path)}
        | {key: getattr(each, key) for key in _KEPT_OF_A_SOURCE}
        | {"audio": list(each.audio)}
        for each in sources
    ]


def clips_again(sources: Sequence[State], system: System, speaker: str) -> list[Clip]:
    """None, unless every file is still there, unchanged."""
    if not sources or any(file_digest(Path(x["path"])) != x["digest"] for x in sources):
        return []
    utterances = [
        Utterance(
            Path(each["path"]),
            speaker,
            "",
            name=each["path"],
            audio=AudioFacts(*each["audio"]),
            **{key: each[key] for key in _KEPT_OF_A_SOURCE},
        )
        for each in sources
    ]
    try:
        return clips_of(utterances, system, None, speaker)
    except UserError:
        # An earlier release enrolled recordings with no voice in them.
        return []


def _utterance(audio: Any, number: int, system: System, sample_rate: int | None) -> Utterance:
    if isinstance(audio, Utterance):
        return audio if audio.audio.rate else replace(audio, audio=_facts(audio.read()))
    if isinstance(audio, str | os.PathLike):
        name, rate = os.fspath(audio), sample_rate or system.config.audio.raw_rate
        path = find_file(Path(), name)
        held = _Held(path, "", "", name=name, raw_rate=rate, sound=read_sound(path, raw_rate=rate))
    elif sample_rate is None:
        raise UserError("An array of samples needs its sample_rate.")
    else:
        name = f"array {number}"
        held = _Samples(
            Path(name), "", "", name=name, sound=sound_of_array(audio, sample_rate, name)
        )
    if held.sound.rate < (rate := system.frontend.rate) and number == 1:
        log.warning("%s is at %d Hz, below the model's %d Hz.", name, held.sound.rate, rate)
    if system.config.audio.channel in ("mean", "delay_and_sum") and channels_cancel(
        held.sound.samples
    ):
        log.warning("In %s, %s.", name, CANCELLING)
    return replace(held, audio=_facts(held.sound))


def _facts(sound: Sound) -> AudioFacts:
    return AudioFacts("", sound.rate, len(sound.samples), sound.seconds)


@dataclass(frozen=True, kw_only=True)
class _Held(Utterance):
    """Already read. It has no digest, so nothing of it goes into the cache."""

    sound: Sound = field(compare=False)

    def read(self) -> Sound:
        return self.sound


class _Samples(_Held):
    """Never a file."""
