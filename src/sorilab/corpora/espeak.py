"""Synthetic speakers by eSpeak NG (GPL-3.0). Run as a process, it records a list of prompts."""

import ctypes
import functools
import json
import os
import sys
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import espeakng_loader
import numpy as np
import scipy.fft
import soundfile

from sorilab.corpora.corpus import Prompt
from sorilab.runtime.audio.effects import add_noise, coloured_noise
from sorilab.runtime.audio.examples import AudioFacts, Phone
from sorilab.runtime.audio.reading import Sound

_SYNCHRONOUS_OUTPUT = 2
_PHONEME_EVENTS = 1
_UTF8_TEXT = 1
_POSITION_IN_CHARACTERS = 1
_END_OF_EVENTS, _PHONEME = 0, 7
_RATE, _VOLUME, _PITCH, _PITCH_RANGE = 1, 2, 3, 4
RATE = 16_000
SYLLABLES = "공일이삼사오육칠팔구"
# eSpeak's variants, less the robotic, whispered, echoing and clipping ones.
_VARIANTS = """
    m1 f1 m3 f2 m4 f3 m5 f4 m6 f5 m7 Annie m8 belinda Denis linda Diogo steph Gene steph2
    Henrique shelby Lee aunty Mario grandma Michael Andy Mike Nguyen boris grandpa gustave ian
    iven3 john kaukovalta marcelo max michel miguel norbert quincy rob robert sandro travis
    victor
""".split()
_PHONE_NAMES = {"N": "ng", "L": "l", "*": "r", "q": "k", "g": "k", "tS": "ch", "ph": "p", "j": "y"}
_RIPPLES, _KNOTS = np.arange(1, 9), np.linspace(0, 1, 128)
_RIPPLE_SHAPES = np.cos(np.pi * np.outer(_KNOTS, _RIPPLES))
_FULL_SCALE = np.float32(2**15)


# eSpeak NG (GPL-3.0) through ctypes: text in, samples and phone times out.
# The library keeps state between utterances, so its output depends on everything it has said
# before. Callers that need the same samples again start a new process and repeat the same requests.


class _EventName(ctypes.Union):
    _fields_ = (("pointer", ctypes.c_void_p), ("string", ctypes.c_char * 8))


class _Event(ctypes.Structure):
    _fields_ = (
        ("kind", ctypes.c_int),
        ("message", ctypes.c_uint),
        ("text_position", ctypes.c_int),
        ("length", ctypes.c_int),
        ("milliseconds", ctypes.c_int),
        ("sample", ctypes.c_int),
        ("user_data", ctypes.c_void_p),
        ("name", _EventName),
    )


_Receiver = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.POINTER(_Event)
)


class Espeak:
    """One language of eSpeak NG. Make one per process; it changes the working folder."""

    def __init__(self, language: str = "ko") -> None:
        self.language = language
        self._library = ctypes.CDLL(espeakng_loader.get_library_path())
        # eSpeak keeps only 160 bytes of its data's path, so it is given a relative one.
        data = Path(espeakng_loader.get_data_path())
        os.chdir(data.parent)
        self.rate: int = self._library.espeak_Initialize(
            _SYNCHRONOUS_OUTPUT, 2000, os.fsencode(data.name), _PHONEME_EVENTS
        )
        self._library.espeak_ng_SetRandSeed(ctypes.c_long(1))
        self._receiver = _Receiver(self._receive)
        self._library.espeak_SetSynthCallback(self._receiver)
        self._variant = ""
        self._chunks: list[np.ndarray] = []
        self._onsets: list[tuple[str, float]] = []

    def say(
        self, text: str, variant: str, words_per_minute: int, pitch: int, pitch_range: int
    ) -> tuple[np.ndarray, list[tuple[str, float]]]:
        """Return int16 samples, and each phone with its onset in seconds. Pitch is 0 to 100."""
        if variant != self._variant:
            if self._library.espeak_SetVoiceByName(f"{self.language}+{variant}".encode()):
                raise RuntimeError(f"eSpeak NG has no voice {self.language}+{variant}")
            self._variant = variant
        settings = {_RATE: words_per_minute, _PITCH: pitch, _PITCH_RANGE: pitch_range, _VOLUME: 60}
        for parameter, value in settings.items():
            self._library.espeak_SetParameter(parameter, value, 0)
        self._chunks, self._onsets = [], []
        encoded = text.encode()
        size = ctypes.c_size_t(len(encoded) + 1)
        self._library.espeak_Synth(
            encoded, size, 0, _POSITION_IN_CHARACTERS, 0, _UTF8_TEXT, None, None
        )
        return np.concatenate(self._chunks), self._onsets

    def _receive(self, samples: Any, count: int, events: Any) -> int:
        if count > 0:
            self._chunks.append(np.frombuffer(ctypes.string_at(samples, 2 * count), np.int16))
        index = 0
        while (event := events[index]).kind != _END_OF_EVENTS:
            if event.kind == _PHONEME:
                self._onsets.append((event.name.string.decode(), event.milliseconds / 1000))
            index += 1
        return 0


@dataclass(frozen=True)
class Voice:
    variant: str
    pitch: float
    pitch_range: float
    words_per_minute: float
    tract_scale: float
    """Multiplies every frequency, as a shorter vocal tract would."""
    timbre_db: np.ndarray
    """Heights of smooth ripples across the spectrum."""

    @classmethod
    @functools.cache
    def of(cls, speaker: str, seed: int) -> "Voice":
        number = int(speaker.removeprefix("s"))
        random = np.random.default_rng([seed, number])
        return cls(
            variant=_VARIANTS[number % len(_VARIANTS)],
            pitch=random.uniform(35, 65),
            pitch_range=random.uniform(35, 75),
            words_per_minute=random.uniform(135, 165),
            tract_scale=random.uniform(0.93, 1.08),
            timbre_db=random.normal(0, 1.2, len(_RIPPLES)),
        )


def speak(
    engine: Espeak, prompt: Prompt, seed: int, digits: bool = True
) -> tuple[np.ndarray, list[Phone]]:
    """Say one take: int16 samples at `RATE`, and the phones' times. `digits` are Korean."""
    voice = Voice.of(prompt.speaker, seed)
    random = np.random.default_rng([seed, zlib.crc32(repr(tuple(prompt)).encode())])
    scale = voice.tract_scale * random.lognormal(0, 0.02)
    spoken, onsets = engine.say(
        " ".join(SYLLABLES[int(x)] if digits and x.isdecimal() else x for x in prompt.text.split()),
        voice.variant,
        round(voice.words_per_minute * prompt.tempo * random.lognormal(0, 0.08) / scale),
        round(np.clip(random.normal(voice.pitch, 7), 0, 99)),
        round(np.clip(random.normal(voice.pitch_range, 12), 0, 99)),
    )
    lead, tail = (random.uniform(0.06, 0.14, 2) * engine.rate).astype(int)
    padded = np.pad(spoken, (lead, tail))
    timbre_db = voice.timbre_db + random.normal(0, 0.8, len(_RIPPLES))
    speech = _filtered(padded, engine.rate * scale, timbre_db)
    heard_rate = RATE * len(padded) / len(speech)
    noise = coloured_noise(speech.shape, RATE, random.uniform(0.3, 1.5), random)
    noisy = add_noise(speech, noise, RATE, random.uniform(14, 30))
    peak = 32767 * 10 ** (random.uniform(-18, -3) / 20)
    times = [(lead + onset * engine.rate) / heard_rate for _, onset in onsets]
    return (noisy * (peak / np.abs(noisy).max())).round().astype(np.int16), _phones(onsets, times)


def _filtered(samples: np.ndarray, rate: float, timbre_db: np.ndarray) -> np.ndarray:
    """Colour the samples and bring them to `RATE`, both in one pass through the spectrum.

    `rate` is rounded, by under 1 %, to one that gives a quick transform.
    """
    size = scipy.fft.next_fast_len(len(samples), real=True)
    new_size = scipy.fft.next_fast_len(round(size * RATE / rate))
    spectrum = scipy.fft.rfft(samples.astype(np.float32), size)[: new_size // 2 + 1]
    gain = 10 ** (_RIPPLE_SHAPES @ timbre_db / 20)
    spectrum *= np.interp(_warped_bins(len(spectrum)), _KNOTS, gain)
    return scipy.fft.irfft(spectrum, new_size)[: round(len(samples) * new_size / size)]


@functools.cache
def _warped_bins(count: int) -> np.ndarray:
    return np.sqrt(np.linspace(0, 1, count))


def _phones(onsets: list[tuple[str, float]], times: list[float]) -> list[Phone]:
    phones: list[Phone] = []
    for (symbol, _), start, end in zip(onsets, times, times[1:], strict=False):
        symbol = symbol.lstrip("',")
        if symbol == "h" and phones:
            phones[-1] = phones[-1]._replace(end=round(end, 3))
        elif symbol == "L" and phones and end - start < 0.005:
            # eSpeak draws a final l as the tail of its vowel, and reports no time for it.
            glide = round(end - (end - phones[-1].start) / 3, 3)
            phones[-1:] = phones[-1]._replace(end=glide), Phone("l", glide, round(end, 3))
        elif not symbol.startswith("_"):
            phones.append(Phone(_PHONE_NAMES.get(symbol, symbol), round(start, 3), round(end, 3)))
    return phones


# A process that records a list of prompts into one file, starting from a fresh eSpeak.
# It reads `{"seed", "language", "path", "prompts"}` as JSON on standard input. It answers with a
# line for each prompt: its start, end and phones, and the facts of its audio.


def main() -> None:
    order = json.load(sys.stdin)
    engine = Espeak(order["language"] or "ko")
    with soundfile.SoundFile(order["path"], "w", RATE, 1, "PCM_16", format="WAV") as file:
        for prompt in order["prompts"]:
            samples, phones = speak(engine, Prompt(*prompt), order["seed"], not order["language"])
            span = file.frames / RATE, (file.frames + len(samples)) / RATE, phones
            print(json.dumps([span, AudioFacts.of(Sound(samples[None] / _FULL_SCALE, RATE))]))
            file.write(samples)


if __name__ == "__main__":
    main()
