"""A new take: cutting it, saying what is wrong with it, and giving it a file and a row."""

import io
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import soundfile

from sorilab.apps.serving.manifest import Manifest, Row
from sorilab.apps.serving.messages import Upload
from sorilab.runtime.audio.effects import Cut, speech_power
from sorilab.runtime.audio.examples import Example
from sorilab.runtime.audio.pauses import PauseRule, speech_in
from sorilab.runtime.audio.reading import HEADERLESS_ENDINGS, Sound
from sorilab.runtime.files import atomic_path, find_file
from sorilab.runtime.recordings import held_recording
from sorilab.runtime.rejection import NO_VOICE
from sorilab.sound.levels import CLIPPED_SHARE, levels_of, loudest_channel

RECORDED_HERE = re.compile(r"takes/\d{8}-\d{6}-\w{6}\.\w+$")
_LEAST_SNR_DB, _FEWEST_PAUSE_SECONDS = 15, 0.1
# A browser resamples what has been clipped, which then no longer lies flat.
_FULL_SCALE, _SECONDS_AT_FULL_SCALE = 0.99, 0.001


class Take(NamedTuple):
    cut: Sound | None
    """The speech and its margins; None if nobody speaks."""
    faults: list[str]


def judge_take(sound: Sound, is_live: bool = True) -> Take:
    """Unless it `is_live`, it may have been cut on purpose."""
    (speech,) = speech_in([Example.of(held_recording(sound, "the take"))], "mean")
    if speech is None:
        return Take(None, [NO_VOICE])
    (start, end), (earliest, latest), margin = speech.words, speech.room, PauseRule.margin
    samples, rate, faults = loudest_channel(sound), sound.rate, []
    first, last, room_first, room_last = (round(x * rate) for x in (start, end, earliest, latest))
    words = samples[first:last]
    is_full = np.count_nonzero(np.abs(words) >= _FULL_SCALE) > _SECONDS_AT_FULL_SCALE * rate
    if is_full or levels_of(words, rate).clipped > CLIPPED_SHARE:
        faults.append("It is clipped: move back, or turn the microphone down.")
    if is_live and sound.seconds - end < _FEWEST_PAUSE_SECONDS:
        faults.append("It may be cut off: the speech goes on to its end.")
    pauses = np.concatenate([samples[room_first:first], samples[last:room_last]])
    if len(pauses) > _FEWEST_PAUSE_SECONDS * rate and pauses.any():
        snr = 10 * np.log10(speech_power(words, rate) / (pauses.var() + 1e-20))
        if snr < _LEAST_SNR_DB:
            faults.append(f"It is noisy: the speech is only {snr:.0f} dB above the room.")
    cut = Cut(max(start - margin, earliest), min(end + margin, latest))
    return Take(Sound(cut.apply(sound.samples, rate), rate), faults)


class File(NamedTuple):
    content: bytes
    ending: str


def as_file(upload: Upload, cut: Sound | None = None) -> File:
    """As it came, unless it has been `cut`, or has no header."""
    if cut is None and upload.ending not in HEADERLESS_ENDINGS:
        return File(upload.content, upload.ending)
    sound = cut or upload.recording.read()
    coding = "PCM_16" if abs(sound.samples).max() <= 1 else "FLOAT"
    # Through memory, because libsndfile reports a full disk with no cause.
    soundfile.write(buffer := io.BytesIO(), sound.samples.T, sound.rate, coding, format="WAV")
    return File(buffer.getvalue(), ".wav")


def listed_copy(manifest: Manifest, content: bytes) -> Row | None:
    """The row of a whole file with these very bytes."""
    for row in manifest.rows().values():
        path = find_file(manifest.folder.root, row["path"])
        is_alike = not row.get("end") and path.is_file() and path.stat().st_size == len(content)
        if is_alike and manifest.path_of(row).read_bytes() == content:
            return row
    return None


def new_row(manifest: Manifest, path: str, labels: Row) -> Row:
    """If the corpus has splits, a new clip is learnt from, and the user's test stays as it is."""
    rows, row = manifest.rows().values(), {"path": path, "labelled": "given", **labels}
    splits = {each.get("split") for each in rows if each.get("speaker") == row.get("speaker")}
    if any(each.get("split") for each in rows):
        row["split"] = "enrol" if "enrol" in splits else "train"
    return row


@contextmanager
def saving(manifest: Manifest, files: Sequence[File], labels: Row) -> Iterator[dict[str, Row]]:
    """Write the files, and give their rows, for the block to list. If it fails, they are gone."""
    rows, written = {}, []
    try:
        for content, ending in files:
            # Takes are held out in the order of their names.
            name = f"takes/{datetime.now(UTC):%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:6]}{ending}"
            with atomic_path(path := manifest.folder.inside(name)) as scratch:
                scratch.write_bytes(content)
            written.append(path)
            row = new_row(manifest, name, labels)
            rows[manifest.id_of(row)] = row
        yield rows
    except Exception:
        # The manifest alone would have said whose they are, and of what.
        for path in written:
            path.unlink()
        raise
