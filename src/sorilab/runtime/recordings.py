"""Reading the recordings that a user hands to a model, and refusing those it cannot use."""

import itertools
import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from sorilab.runtime.audio.channels import CANCELLING, channels_cancel
from sorilab.runtime.audio.examples import AudioFacts, Example, Utterance
from sorilab.runtime.audio.pauses import is_voiceless, speech_in
from sorilab.runtime.audio.reading import Sound, read_sound, sound_of_array
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.files import file_digest, find_file
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.state import State
from sorilab.runtime.terminal import log

Audio = str | os.PathLike[str] | np.ndarray | Utterance
"""A file; samples [time] or [time, channels] either way round; or an utterance of a corpus."""
# Less sound than this is a click, and its score would be chance.
_FEWEST_SECONDS_OF_A_VOICE = 0.1
# The detector misses a word now and then, which must not cost a large enrolment.
_MOST_LEFT_OUT, _MOST_LEFT_OUT_OF_A_WORD = 0.1, 0.4
_KEPT_OF_A_SOURCE = ("start", "end", "raw_rate", "channel", "slack")


def one_or_many(audio: Audio | Sequence[Audio]) -> list[Any]:
    is_one = isinstance(audio, str | os.PathLike | Utterance) or hasattr(audio, "shape")
    many = [audio] if is_one else list(audio)  # type: ignore[arg-type]
    # A list of numbers is the samples of one recording.
    return [many] if many and isinstance(many[0], numbers.Number) else many


def read_recordings(
    audios: Sequence[Any], model: Deployment, sample_rate: int | None, speaker: str = ""
) -> list[Example]:
    """Cut to their speech. With a `speaker` they are to be enrolled, so each needs a voice."""
    recordings, problems = [], []
    for number, audio in enumerate(audios, start=1):
        try:
            utterance = _utterance(audio, number, model, sample_rate)
            recordings.append(Example.of(replace(utterance, speaker=speaker, text="")))
        except UserError as error:
            problems.append(str(error))
    recordings = model.surroundings.cut(recordings, model.scorer.channel)
    short = too_short(recordings, model)
    problems += filter(None, short)
    if speaker:
        own = [x for x, problem in zip(recordings, short, strict=True) if not problem]
        voiced = have_voices(own, model)
        mute = [x.name for x, ok in zip(own, voiced, strict=True) if not ok]
        most = _MOST_LEFT_OUT if model.enrols else _MOST_LEFT_OUT_OF_A_WORD
        if problems or len(mute) > most * len(own):
            problems += [f"{name}: no voice was heard; record it again" for name in mute]
        elif mute:
            log.warning("Left out, as no voice was heard: %s", ", ".join(mute))
            recordings = list(itertools.compress(own, voiced))
    if len(problems) == 1 or not audios:
        raise UserError(problems[0] if problems else "No audio was given.")
    refuse_if_any(problems, "Some recordings cannot be used")
    return recordings


def as_recording(samples: np.ndarray, rate: int) -> Example:
    """Of float32 [channels, time] from a stream, which are checked already."""
    return Example.of(held_recording(Sound(samples, rate), "the stream"))


def held_recording(sound: Sound, name: str) -> Utterance:
    """One that is no file, with the `name` that messages call it by."""
    return _Samples(Path(name), "", "", name=name, sound=sound, audio=_facts(sound))


def too_short(recordings: Sequence[Example], model: Deployment) -> list[str]:
    """For each, why it is too short to answer; or else nothing."""
    return model.scorer.too_short(recordings, _FEWEST_SECONDS_OF_A_VOICE * model.enrols)


def have_voices(recordings: Sequence[Example], model: Deployment) -> list[bool]:
    return [each is not None for each in speech_in(recordings, model.scorer.channel)]


def lacks_a_voice(recording: Example, model: Deployment) -> bool:
    """Whether it clearly has none. Never, if the model was trained on such sounds."""
    return model.surroundings.spoken and is_voiceless(recording, model.scorer.channel)


def seconds_of_speech(recordings: Sequence[Example], model: Deployment) -> list[float]:
    """For each, from its first word to its last; 0 if it has no voice."""
    return [float(np.ptp(x.words)) if x else 0 for x in speech_in(recordings, model.scorer.channel)]


def sources_to_keep(examples: Sequence[Example]) -> list[State]:
    """Enough to find the same recordings again; nothing, if any was not a file."""
    sources = [example.sources[0] for example in examples]
    if any(isinstance(source, _Samples) for source in sources):
        return []
    return [
        {"path": str(source.path.absolute()), "digest": file_digest(source.path)}
        | {key: getattr(source, key) for key in _KEPT_OF_A_SOURCE}
        | {"audio": list(source.audio)}
        for source in sources
    ]


def read_again(sources: Sequence[State], model: Deployment, speaker: str) -> list[Example]:
    """None, unless every file is still there, unchanged."""
    if not sources or any(file_digest(Path(x["path"])) != x["digest"] for x in sources):
        return []
    utterances = [
        Utterance(
            Path(source["path"]),
            speaker,
            "",
            name=source["path"],
            audio=AudioFacts(*source["audio"]),
            **{key: source[key] for key in _KEPT_OF_A_SOURCE},
        )
        for source in sources
    ]
    try:
        return read_recordings(utterances, model, None, speaker)
    except UserError:
        # Such as recordings with no voice in them.
        return []


def read_to_add_to(sources: Sequence[State], model: Deployment, name: str) -> list[Example]:
    if not (recordings := read_again(sources, model, name)):
        raise UserError(
            f"This model learns '{name}' from all their recordings at once, and the first ones are "
            "not at hand as files. Give all of them, with --replace."
        )
    return recordings


def unheard(recordings: Sequence[Example], sources: Sequence[State]) -> list[Example]:
    """Those that are not among an enrolment's `sources`."""

    def key(source: State) -> tuple[object, ...]:
        return source["digest"], source["start"], source["end"], source["channel"]

    known = {*map(key, sources)}
    return [x for x in recordings if known.isdisjoint(map(key, sources_to_keep([x])))]


def _utterance(audio: Any, number: int, model: Deployment, sample_rate: int | None) -> Utterance:
    if isinstance(audio, Utterance) and not isinstance(audio, _Samples):
        if audio.audio.digest:
            return audio
        given = {each.name: getattr(audio, each.name) for each in fields(Utterance)}
        return replace(_Held(**given, sound=(sound := audio.read())), audio=_facts(sound))
    held: _Held
    if isinstance(audio, _Samples):
        name, held = audio.name, audio
    elif isinstance(audio, str | os.PathLike):
        name, rate = os.fspath(audio), sample_rate or model.raw_rate
        path = find_file(Path(), name)
        held = _Held(path, "", "", name=name, raw_rate=rate, sound=read_sound(path, raw_rate=rate))
    elif sample_rate is None:
        raise UserError("An array of samples needs its sample_rate.")
    else:
        name = f"array {number}"
        held = _Samples(
            Path(name), "", "", name=name, sound=sound_of_array(audio, sample_rate, name)
        )
    if number == 1:
        warn_of_a_low_rate(name, held.sound.rate, model)
    if model.scorer.channel in ("mean", "delay_and_sum") and channels_cancel(held.sound.samples):
        log.warning("In %s, %s.", name, CANCELLING)
    return replace(held, audio=_facts(held.sound))


def warn_of_a_low_rate(name: str, rate: int, model: Deployment) -> None:
    if rate < model.usual_rate and not model.is_ready:
        log.warning("%s is at %d Hz, below the model's %d Hz.", name, rate, model.usual_rate)


def _facts(sound: Sound) -> AudioFacts:
    return AudioFacts("", sound.rate, len(sound.samples), sound.seconds)


@dataclass(frozen=True, kw_only=True)
class _Held(Utterance):
    """Already read. It has no digest, so its features stay in `memo`, and off the disk."""

    sound: Sound = field(compare=False)
    memo: dict[Any, Any] = field(default_factory=dict, compare=False)

    def read(self) -> Sound:
        return self.sound


class _Samples(_Held):
    """Never a file."""
