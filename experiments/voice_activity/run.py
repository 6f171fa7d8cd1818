"""How often each detector finds a voice in noise, and none in speech. Rewrites its table."""

import functools
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import silero_vad
import torch
import webrtcvad
from steady import steady_noises

from sorilab.apps.studies.study import with_tables
from sorilab.corpora import Utterance, read_an4, read_asc, read_fsdd, read_manifest
from sorilab.data.pools import in_splits
from sorilab.results.layout import Grid, as_text
from sorilab.runtime.audio.resampling import resample
from sorilab.runtime.audio.speech import holds_a_voice, may_hold_a_voice
from sorilab.runtime.ordering import thinned

CORPORA = Path(os.environ.get("SORILAB_SHARED", "../shared")) / "corpora"
RATE, _MOST_CLIPS, _MOST_SENTENCES = 16_000, 600, 130
_WEBRTC_FRAME, _WEBRTC_RUN = 480, 4
_QUIET_PEAK, _SHORT_SECONDS = 100 / 32768, 0.25


def silero(samples: np.ndarray) -> bool:
    """As its authors use it, but for stretches as short as a word's."""
    found = silero_vad.get_speech_timestamps(
        torch.from_numpy(samples), _silero_model(), min_speech_duration_ms=60
    )
    return bool(found)


@functools.cache
def _silero_model() -> object:
    return silero_vad.load_silero_vad(onnx=True)


def webrtc(samples: np.ndarray) -> bool:
    """In its strictest mode: 120 ms of speech in a row."""
    detector, whole = webrtcvad.Vad(3), len(samples) // _WEBRTC_FRAME * _WEBRTC_FRAME
    frames = (samples[:whole].clip(-1, 1) * 32767).astype("<i2").reshape(-1, _WEBRTC_FRAME)
    marks = "".join(str(int(detector.is_speech(each.tobytes(), RATE))) for each in frames)
    return "1" * _WEBRTC_RUN in marks


DETECTORS: dict[str, Callable[[np.ndarray], bool]] = {
    "sorilab": lambda samples: holds_a_voice(samples, RATE),
    "sorilab, lenient": lambda samples: may_hold_a_voice(np.trim_zeros(samples), RATE),
    "Silero VAD": silero,
    "WebRTC": webrtc,
}


def samples_of(utterances: Iterable[Utterance], most: int = _MOST_CLIPS) -> list[np.ndarray]:
    sounds = (each.read() for each in thinned(list(utterances), most))
    return [resample(each.samples[0], each.rate, RATE) for each in sounds]


def listed(name: str) -> list[Utterance]:
    return read_manifest(str(CORPORA / name)).utterances


def quiet(samples: np.ndarray) -> np.ndarray:
    """With a peak of -50 dB, in 16 bits."""
    return (samples * (_QUIET_PEAK / np.abs(samples).max()) * 32768).round() / np.float32(32768)


def speech() -> dict[str, list[np.ndarray]]:
    """No clip that the net was trained on."""
    fsdd = samples_of(read_fsdd(str(CORPORA / "fsdd")).utterances, 3000)
    commands = samples_of(in_splits(listed("commands/words.csv"), "test"), 1100)
    an4 = in_splits(read_an4(str(CORPORA / "an4")).utterances, "test")
    return {
        "an4, test": samples_of(an4, _MOST_SENTENCES),
        "asc": samples_of(read_asc(str(CORPORA / "asc")).utterances),
        "calls (telephone)": samples_of(listed("calls/speakers.csv")),
        "commands, test": commands,
        "commands, test, made quiet": [*map(quiet, commands)],
        "emodb": samples_of(Utterance(x, "", "") for x in sorted(CORPORA.glob("emodb/audio/*"))),
        "fsdd": fsdd,
        f"fsdd, under {_SHORT_SECONDS} s": [x for x in fsdd if len(x) < _SHORT_SECONDS * RATE],
        "kdigits": samples_of(listed("kdigits/words.csv"), 1100),
        "libri, test": samples_of(in_splits(listed("libri/speech.csv"), "test"), _MOST_SENTENCES),
        "wake, test": samples_of(in_splits(listed("wake/phrases.csv"), "test"), 250),
    }


def noises() -> dict[str, list[np.ndarray]]:
    files = sorted((CORPORA / "noises/test").iterdir())
    return {
        "noises/test": samples_of(Utterance(each, "", "") for each in files),
        "steady hums and fans, synthetic": steady_noises(RATE),
    }


def main() -> None:
    rows = []
    for sounds, spoken in ((noises(), False), (speech(), True)):
        for name, clips in sounds.items():
            errors = (np.mean([find(x) != spoken for x in clips]) for find in DETECTORS.values())
            kind = "speech refused" if spoken else "a voice found"
            rows.append([name, kind, str(len(clips)), *(f"{100 * x:.1f}" for x in errors)])
    grid = Grid(["sounds", "error", "clips", *DETECTORS], rows, 2, ["Errors in percent."])
    print(as_text(grid))
    page = Path(__file__).with_name("README.md")
    page.write_text(with_tables(page.read_text("utf-8"), {"detectors": grid}), "utf-8")


if __name__ == "__main__":
    main()
