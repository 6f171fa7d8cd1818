"""Adding takes, dropped files and corrections to the corpus."""

from typing import Annotated, Literal

from fastapi import APIRouter, Form, UploadFile
from pydantic import BaseModel, Field

from sorilab.apps.serving.decisions import Decisions
from sorilab.apps.serving.labels import FIELDS, settled_by
from sorilab.apps.serving.messages import Label, read_upload
from sorilab.apps.serving.takes import Take, as_file, judge_take, listed_copy, saving
from sorilab.corpora.corpus import ALWAYS_TRAIN
from sorilab.runtime.errors import UserError

# Those that `text.none` takes for "none of these".
_TEXTS = {"other speech": "unknown", "room noise": "noise"}
Given = Annotated[Label | None, Form()]


class Saved(BaseModel):
    clip: str | None = Field(description="None if it was not saved.")
    faults: list[str]
    decision: str | None = Field(default=None, description="Of a correction, to undo it by.")


def recording_routes(decisions: Decisions) -> APIRouter:
    router, manifest = APIRouter(tags=["recording"]), decisions.manifest

    @router.post("/takes")
    def add_take(
        audio: UploadFile,
        session: Annotated[Label, Form()],
        speaker: Given = None,
        text: Given = None,
        label: Given = None,
        kind: Annotated[Literal["word", "other speech", "room noise"], Form()] = "word",
        cut: Annotated[bool, Form(description="Keep only the speech, or else the file.")] = True,
        correction: Annotated[bool, Form(description="It is then never tested.")] = False,
    ) -> Saved:
        """Judge a take, and save it unless it is not what its `kind` says, or is there already."""
        # With a speaker, a speaker task would take the room for their voice.
        given = {"text": _TEXTS.get(kind, text), "speaker": kind != "room noise" and speaker}
        labels = {key: cell for key, cell in (given | {"label": label}).items() if cell}
        if not labels:
            raise UserError("Say which word it is, who speaks, or which label it has.")
        upload = read_upload(audio)
        take = judge_take(sound := upload.recording.read(), cut)
        if kind == "room noise" and take.cut:
            take = Take(None if cut else sound, ["Somebody seems to speak in it."])
        elif kind == "room noise" or (label and not (take.cut or text or cut)):
            # A label may be of any sound.
            take = Take(sound, [])
        if take.cut is None:
            return Saved(clip=None, faults=take.faults)
        file = as_file(upload, take.cut if cut else None)
        labels |= {"session": session} | ({ALWAYS_TRAIN: "correction"} if correction else {})
        with manifest.lock:
            if not cut and (copy := listed_copy(manifest, file.content)):
                known = ", ".join(filter(None, map(copy.get, FIELDS)))
                return Saved(clip=None, faults=[f"It is in the corpus already ({known})."])
            with saving(manifest, [file], labels) as rows:
                (clip,), settled = rows, settled_by(manifest.rows(), labels)
                if correction:
                    decision = decisions.apply("add", "try", rows | settled)
                    return Saved(clip=clip, faults=take.faults, decision=decision.id)
                if settled:
                    decisions.apply("rename", "corpus", settled)
                manifest.put(rows)
        return Saved(clip=clip, faults=take.faults)

    return router
