"""The synthetic speakers: what stays fixed in a voice, and what changes from take to take."""

import functools
import zlib
from dataclasses import dataclass

import numpy as np
import scipy.fft

from sorilab.corpora.corpus import Phone, Prompt
from sorilab.corpora.espeak import Espeak
from sorilab.sound.noise import add_noise, coloured_noise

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


def speak(engine: Espeak, prompt: Prompt, seed: int) -> tuple[np.ndarray, list[Phone]]:
    """Say one take: int16 samples at `RATE`, and the phones' times."""
    voice = Voice.of(prompt.speaker, seed)
    random = np.random.default_rng([seed, zlib.crc32(repr(tuple(prompt)).encode())])
    scale = voice.tract_scale * random.lognormal(0, 0.02)
    spoken, onsets = engine.say(
        " ".join(SYLLABLES[int(x)] if x.isdecimal() else x for x in prompt.text.split()),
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
