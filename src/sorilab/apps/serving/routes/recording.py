"""Adding takes to the corpus."""

import io
import uuid
from collections import Counter
from datetime import UTC, datetime
from typing import Annotated, Literal

import soundfile
from fastapi import APIRouter, Form, UploadFile
from pydantic import BaseModel

from sorilab.apps.serving.manifest import TAKES, Manifest
from sorilab.apps.serving.messages import Label, logged_notes, read_upload
from sorilab.apps.serving.takes import Take, judge_take
from sorilab.corpora.corpus import is_named_none
from sorilab.runtime.audio.reading import HEADERLESS_ENDINGS, Sound
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import atomic_path
from sorilab.runtime.ordering import distinct

# Those that `text.none` takes for "none of these".
_TEXTS = {"other speech": "unknown", "room noise": "noise"}


class Saved(BaseModel):
    clip: str | None
    """None if it was not saved."""
    faults: list[str]


class Holdings(BaseModel):
    command: str
    clips: int
    words: dict[str, int]
    none: dict[str, int]
    speakers: list[str]
    sessions: int


def recording_routes(manifest: Manifest) -> APIRouter:
    router = APIRouter(tags=["recording"])

    @router.get("/corpus")
    def holdings() -> Holdings:
        """What the manifest lists."""
        rows = manifest.rows().values()
        texts = Counter(each.get("text") or each.get("label", "") for each in rows)
        words, none = (
            {x: texts[x] for x in distinct(texts) if x and is_named_none(x) == kind}
            for kind in (0, 1)
        )
        return Holdings(
            command=f"sorilab check {manifest.name}",
            clips=len(rows),
            words=words,
            none=none,
            speakers=distinct(filter(None, (each.get("speaker") for each in rows))),
            sessions=len({each.get("session") for each in rows} - {"", None}),
        )

    @router.post("/takes")
    def add_take(
        audio: UploadFile,
        speaker: Annotated[Label, Form()],
        session: Annotated[Label, Form()],
        text: Annotated[Label, Form()] = "unknown",
        kind: Annotated[Literal["word", "other speech", "room noise"], Form()] = "word",
        cut: Annotated[bool, Form(description="Keep only the speech, or else the file.")] = True,
    ) -> Saved:
        """Judge a take, and save it unless it lacks the voice that it should have."""
        upload = read_upload(audio)
        take = judge_take(sound := upload.recording.read(), cut)
        if kind == "room noise":
            # With a speaker, a speaker task would take it for their voice.
            speaker, take = "", Take(sound, ["Somebody seems to speak in it."] * bool(take.cut))
        if take.cut is None:
            return Saved(clip=None, faults=take.faults)
        is_whole = not cut and upload.ending not in HEADERLESS_ENDINGS
        # Takes are held out in the order of their names.
        name = f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:6]}"
        path = f"{TAKES}/{name}{upload.ending if is_whole else '.wav'}"
        content = upload.content if is_whole else _as_wav(take.cut if cut else sound)
        with atomic_path(file := manifest.folder.inside(path)) as scratch:
            scratch.write_bytes(content)
        labels = {"speaker": speaker, "text": _TEXTS.get(kind, text), "session": session}
        try:
            with manifest.lock, logged_notes() as notes:
                row = manifest.fitted({"path": path, "labelled": "given", **labels})
                manifest.put(clip := manifest.id_of(row), row)
        except (UserError, OSError):
            # The manifest alone would have said whose it is, and of what.
            file.unlink()
            raise
        return Saved(clip=clip, faults=take.faults + notes)

    return router


def _as_wav(sound: Sound) -> bytes:
    """Through memory, because libsndfile reports a full disk with no cause."""
    coding = "PCM_16" if abs(sound.samples).max() <= 1 else "FLOAT"
    soundfile.write(buffer := io.BytesIO(), sound.samples.T, sound.rate, coding, format="WAV")
    return buffer.getvalue()
