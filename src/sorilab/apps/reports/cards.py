"""A clip to look and listen at: its spectrogram, and a player."""

import io
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from matplotlib import image

from sorilab import corpora
from sorilab.apps.reports.markup import embedded, html
from sorilab.corpora import Utterance
from sorilab.corpora.inspection import names_of
from sorilab.results.run_folder import RunFolder
from sorilab.runtime.audio.channels import to_mono
from sorilab.runtime.audio.reading import Sound
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import find_file

Recordings = Mapping[str, Utterance]
_HIGHEST_HZ, _RANGE_DB, _MOST_COLUMNS, _MOST_SECONDS = 5000, 65, 400, 30
_READERS = {
    f"sorilab.corpora.{x}": getattr(corpora, x) for x in corpora.__all__ if x.startswith("read_")
}


def recordings_of(run: RunFolder, allowed: Callable[[Path], Path] = Path) -> Recordings:
    """By name; none if the corpus is gone, was made or fetched, or has a user's own reader.

    `allowed` may refuse the corpus's place.
    """
    try:
        config = run.config()
        settings = dict(config["corpus"])
        read, root = _READERS.get(settings.pop("_target_")), settings.get("root")
        if read is None or not root:
            return {}
        there = Path(run.record.get("corpus_path", ""))
        root = (
            there if "corpus_path" in run.record and there.exists() else find_file(Path.cwd(), root)
        )
        listed = read(**settings | {"root": str(allowed(root))})
        utterances = listed.utterances + listed.none
    except (UserError, OSError, KeyError):
        return {}
    rate = config["audio"]["raw_rate"]
    return {
        x: replace(y, raw_rate=rate) for x, y in zip(names_of(utterances), utterances, strict=True)
    }


def card(name: str, caption: str, recordings: Recordings, embeds: bool) -> str:
    """Without `embeds`, the player points at the user's own file, and works only beside it."""
    if (utterance := recordings.get(name)) is None:
        return html.card(name, caption)
    try:
        sound = utterance.read()
    except UserError as error:
        return html.card(name, caption, problem=str(error))
    source = embedded(as_wav(sound), "audio/wav") if embeds else link_to(utterance)
    return html.card(name, caption, embedded(spectrogram(sound), "image/png"), source)


def link_to(utterance: Utterance) -> str:
    span = f"#t={utterance.start:.3f},{utterance.end:.3f}" if utterance.end else ""
    return utterance.path.resolve().as_uri() + span


def as_wav(sound: Sound) -> bytes:
    mono = to_mono(sound.samples, sound.rate)[: _MOST_SECONDS * sound.rate]
    soundfile.write(
        file := io.BytesIO(), mono / max(np.abs(mono).max(), 1), sound.rate, format="WAV"
    )
    return file.getvalue()


def spectrogram(sound: Sound) -> bytes:
    """As a PNG."""
    width = round(0.016 * sound.rate)
    samples = np.pad(np.diff(to_mono(sound.samples, sound.rate)), width)
    hop = max(width // 4, len(samples) // _MOST_COLUMNS)
    frames = np.lib.stride_tricks.sliding_window_view(samples, width)[::hop] * np.hanning(width)
    shown = np.fft.rfftfreq(2 * width, 1 / sound.rate) <= _HIGHEST_HZ
    levels = 20 * np.log10(np.abs(np.fft.rfft(frames, 2 * width))[:, shown] + 1e-9)
    limits = {"vmin": levels.max() - _RANGE_DB, "vmax": levels.max()}
    image.imsave(
        file := io.BytesIO(), levels.T, **limits, cmap="magma", origin="lower", format="png"
    )
    return file.getvalue()
