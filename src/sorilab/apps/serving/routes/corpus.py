"""Looking through the corpus, and changing its labels. No audio is ever changed or deleted."""

from collections import Counter
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel

from sorilab.apps.reports.cards import as_wav, spectrogram
from sorilab.apps.serving.decisions import Decision, Decisions, View
from sorilab.apps.serving.labels import (
    FIELDS,
    Field,
    relabelled,
    settled_by,
    undecided_labels,
    with_labels_as,
)
from sorilab.apps.serving.manifest import Row
from sorilab.apps.serving.messages import Label, Refusal
from sorilab.apps.serving.new_files import new_files
from sorilab.apps.serving.takes import new_row
from sorilab.corpora.corpus import is_named_none
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.ordering import distinct, natural_key


class Sitting(BaseModel):
    speaker: str
    session: str
    clips: int


class Holdings(BaseModel):
    command: str
    clips: int
    words: dict[str, int]
    none: dict[str, int]
    speakers: dict[str, int]
    labels: dict[str, int]
    sittings: list[Sitting]
    set_aside: int
    labels_are_undecided: bool
    """Whether they may be words or speakers."""
    to_undo: str | None


class Clip(BaseModel):
    clip: str
    path: str
    text: str = ""
    speaker: str = ""
    label: str = ""
    session: str = ""
    always_train: str = ""


class Clips(BaseModel):
    total: int
    clips: list[Clip]


class Labels(BaseModel):
    text: Label | None = None
    speaker: Label | None = None
    label: Label | None = None

    def given(self) -> Row:
        return {field: cell for field in FIELDS if (cell := getattr(self, field))}


class Decided(Labels):
    action: Literal["keep", "relabel", "set aside"]
    made_in: View = "review"


class Chosen(BaseModel):
    """The clips that have all of these."""

    text: str | None = None
    speaker: str | None = None
    label: str | None = None
    session: str | None = None

    def among(self, rows: dict[str, Row]) -> dict[str, Row]:
        wanted = self.model_dump(include={*FIELDS, "session"}, exclude_none=True).items()
        return {
            clip: row for clip, row in rows.items() if all(row.get(k, "") == x for k, x in wanted)
        }


class Listed(Chosen):
    set_aside: bool = False
    first: Annotated[int, Query(ge=0)] = 0
    count: Annotated[int, Query(ge=1, le=200)] = 20


class Renamed(BaseModel):
    field: Field
    name: str
    to: Label


class Added(Labels):
    folder: str


class NewFiles(BaseModel):
    folder: str
    files: int
    examples: str
    read: dict[str, str]
    """Some of the labels that the names give, for the fields that all of them give."""


class Undo(BaseModel):
    made_in: View = "review"
    decision: str | None = None
    """This one, and not the view's last."""


class Made(BaseModel):
    decision: str
    action: str
    clips: list[str]
    said: str


def corpus_routes(decisions: Decisions) -> APIRouter:
    router, manifest = APIRouter(tags=["corpus"]), decisions.manifest

    @router.get("/corpus")
    def holdings() -> Holdings:
        """What the manifest lists."""
        rows, last = manifest.rows(), decisions.last("corpus")
        texts, speakers, labels = (Counter(x.get(key) for x in rows.values()) for key in FIELDS)
        sittings = Counter((x.get("speaker", ""), x.get("session", "")) for x in rows.values())
        words, speakers_in_order, labels_in_order = (
            {name: counts[name] for name in distinct(filter(None, counts))}
            for counts in (texts, speakers, labels)
        )
        return Holdings(
            command=f"sorilab check {manifest.name}",
            clips=len(rows),
            words={word: count for word, count in words.items() if not is_named_none(word)},
            none={word: count for word, count in words.items() if is_named_none(word)},
            speakers=speakers_in_order,
            labels=labels_in_order,
            sittings=[
                Sitting(speaker=speaker, session=session, clips=sittings[speaker, session])
                for speaker, session in sorted(sittings, key=lambda x: natural_key(x[1] + x[0]))
                if speaker and session
            ],
            set_aside=len(decisions.set_aside()),
            labels_are_undecided=bool(undecided_labels(rows)),
            to_undo=_made(last).said if last else None,
        )

    @router.get("/clips")
    def clips(asked: Annotated[Listed, Query()]) -> Clips:
        """Some of the manifest's rows, or of those that were set aside."""
        rows = [*asked.among(decisions.set_aside() if asked.set_aside else manifest.rows()).items()]
        shown = rows[asked.first : asked.first + asked.count]
        return Clips(
            total=len(rows), clips=[Clip.model_validate(x | {"clip": key}) for key, x in shown]
        )

    @router.post("/clips/{clip}/decision")
    def decide(clip: str, decided: Decided) -> Made:
        """Keep a clip, which also brings it back; relabel it; or set it aside."""
        if (decided.action == "relabel") != bool(given := decided.given()):
            raise UserError("Give a word, a speaker or a label to relabel, and only then.")
        with manifest.lock:
            row = decisions.row_of(clip)
            changed = {clip: Row() if decided.action == "set aside" else row}
            changed = relabelled(manifest.rows(), clip, row, given) if given else changed
            return _made(decisions.apply(decided.action, decided.made_in, {clip: row} | changed))

    @router.post("/corpus/rename")
    def rename(asked: Renamed) -> Made:
        """Of all its clips. If the new name is known, the two are merged."""
        with manifest.lock:
            rows = chosen(Chosen.model_validate({asked.field: asked.name}))
            changed = {clip: row | {asked.field: asked.to} for clip, row in rows.items()}
            return _made(decisions.apply("rename", "corpus", changed))

    @router.post("/corpus/set-aside")
    def set_aside(asked: Chosen) -> Made:
        """All the clips of a word, a speaker, a label or a sitting."""
        with manifest.lock:
            return _made(
                decisions.apply("set aside", "corpus", dict.fromkeys(chosen(asked), Row()))
            )

    def chosen(asked: Chosen) -> dict[str, Row]:
        if not any(asked.model_dump().values()) or not (rows := asked.among(manifest.rows())):
            raise Refusal(404, "The corpus has no such clips.")
        return rows

    @router.post("/corpus/labels-are/{field}")
    def settle(field: Literal["text", "speaker"]) -> Made:
        """Say that a corpus's one label for each clip is its word, or its speaker."""
        with manifest.lock:
            if not (changed := with_labels_as(manifest.rows(), field)):
                raise Refusal(409, "No clip has only a label.")
            return _made(decisions.apply("rename", "corpus", changed))

    def new_by_folder() -> dict[str, dict[str, Row]]:
        folders: dict[str, dict[str, Row]] = {}
        for path, labels in new_files(decisions).items():
            folders.setdefault(path.rpartition("/")[0], {})[path] = labels
        return folders

    @router.get("/corpus/new-files")
    def offered() -> list[NewFiles]:
        """Recordings in the folder that the manifest does not list."""
        return [
            NewFiles(
                folder=folder,
                files=len(files),
                examples=some_of([path.rpartition("/")[2] for path in files]),
                read={
                    field: some_of(distinct(labels[field] for labels in files.values()))
                    for field in FIELDS
                    if all(labels.get(field) for labels in files.values())
                },
            )
            for folder, files in new_by_folder().items()
        ]

    @router.post("/corpus/new-files")
    def add_files(asked: Added) -> Made:
        """List one folder's new recordings, where they are. What is given overrides their names."""
        with manifest.lock:
            if not (files := new_by_folder().get(asked.folder)):
                raise Refusal(404, "That folder has no new recordings.")
            if not asked.given() and not all(files.values()):
                raise UserError(
                    "Their names do not say what they are; give a word, speaker or label."
                )
            rows = [
                new_row(manifest, path, labels | asked.given()) for path, labels in files.items()
            ]
            changed = {manifest.id_of(row): row for row in rows}
            return _made(
                decisions.apply("add", "corpus", changed | settled_by(manifest.rows(), rows[0]))
            )

    @router.post("/undo")
    def undo(asked: Undo | None = None) -> Made:
        """Take back one view's last decision; by default, Review's."""
        asked = asked or Undo()
        named = next((each for each in decisions.made if each.id == asked.decision), None)
        return _made(decisions.undo(named if asked.decision else decisions.last(asked.made_in)))

    @router.get("/clips/{clip}/audio", response_class=Response)
    def audio(clip: str) -> Response:
        """Its first 30 s, as a WAV file."""
        sound = manifest.utterance(decisions.row_of(clip)).read()
        return Response(as_wav(sound), media_type="audio/wav")

    @router.get("/clips/{clip}/spectrogram", response_class=Response)
    def picture(clip: str) -> Response:
        """As a PNG file."""
        sound = manifest.utterance(decisions.row_of(clip)).read()
        return Response(spectrogram(sound), media_type="image/png")

    return router


def _made(decision: Decision) -> Made:
    first, count = decision.changes[0], len(decision.changes)
    row = first.before or first.after
    what = f"{count} clips" if count > 1 else row.get("path", "a clip")
    changed = [x for x in FIELDS if first.after.get(x, "") != first.before.get(x, "")]
    said = {
        "keep": f"keeping {what}",
        "relabel": f"relabelling {row.get('path')}",
        "set aside": f"setting aside {what}",
        "add": f"adding {what}",
    }.get(decision.action, f"relabelling {what}")
    if decision.action == "rename" and len(changed) == 1:
        said = f"renaming “{first.before[changed[0]]}” to “{first.after[changed[0]]}”"
    clips = [change.clip for change in decision.changes]
    return Made(decision=decision.id, action=decision.action, clips=clips, said=said)
