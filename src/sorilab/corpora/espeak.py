"""eSpeak NG (GPL-3.0) through ctypes: text in, samples and phone times out.

The library keeps state between utterances, so its output depends on everything it has said
before. Callers that need the same samples again start a new process and repeat the same requests.
"""

import ctypes
import os
from pathlib import Path
from typing import Any

import espeakng_loader
import numpy as np

_SYNCHRONOUS_OUTPUT = 2
_PHONEME_EVENTS = 1
_UTF8_TEXT = 1
_POSITION_IN_CHARACTERS = 1
_END_OF_EVENTS, _PHONEME = 0, 7
_RATE, _VOLUME, _PITCH, _PITCH_RANGE = 1, 2, 3, 4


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
    """The Korean voice of eSpeak NG. Make one per process; it changes the working folder."""

    def __init__(self) -> None:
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
            if self._library.espeak_SetVoiceByName(f"ko+{variant}".encode()):
                raise RuntimeError(f"eSpeak NG has no voice ko+{variant}")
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
