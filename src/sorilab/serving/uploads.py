"""Audio and names that come with a request."""

import tempfile
import unicodedata
from pathlib import Path
from typing import Annotated, NamedTuple

from fastapi import UploadFile
from pydantic import AfterValidator, Field

from sorilab.corpora.corpus import Utterance
from sorilab.errors import UserError
from sorilab.runtime.recordings import held_recording
from sorilab.sound.reading import AUDIO_ENDINGS, HEADERLESS_ENDINGS, read_sound
from sorilab.terminal import printable

MOST_FILES, MOST_LETTERS = 50, 200


def _as_label(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFC", text).split())
    if not text or printable(text) != text:
        raise ValueError("it must be text, not empty, and with no control character")
    return text


Label = Annotated[str, Field(min_length=1, max_length=MOST_LETTERS), AfterValidator(_as_label)]
"""A word, or the name of a speaker or a session."""


class Upload(NamedTuple):
    recording: Utterance
    content: bytes
    ending: str
    """One of our own, since no part of a name that is sent may become a path."""


def read_upload(file: UploadFile, raw_rate: int | None = None) -> Upload:
    """It is read, or refused, as the command line would a file of that name."""
    name, content = printable(file.filename or "audio")[:MOST_LETTERS], file.file.read()
    ending = next(
        (x for x in (*AUDIO_ENDINGS, *HEADERLESS_ENDINGS) if name.lower().endswith(x)), ".wav"
    )
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, f"upload{ending}")).write_bytes(content)
        try:
            sound = read_sound(path, raw_rate=raw_rate)
        except UserError as error:
            raise UserError(str(error).replace(str(path), name)) from None
    return Upload(held_recording(sound, name), content, ending)
