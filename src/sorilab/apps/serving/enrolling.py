"""Enrolling in a served folder: the recordings join its corpus, and so teach the next model."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from sorilab.apps.serving.decisions import Decisions
from sorilab.apps.serving.labels import settled_by
from sorilab.apps.serving.manifest import Row
from sorilab.apps.serving.messages import Upload
from sorilab.apps.serving.routes.models import Enrolling
from sorilab.apps.serving.takes import as_file, listed_copy, saving
from sorilab.corpora.corpus import ALWAYS_TRAIN
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log

_ENROLMENT = "enrolment"


@dataclass
class EnrollingInCorpus(Enrolling):
    decisions: Decisions

    def enrol(
        self, model: Any, name: str, uploads: list[Upload], speaker: str | None, **how: bool
    ) -> None:
        manifest, field = self.decisions.manifest, _field_of(model)
        labels = {"speaker": speaker or "", field: name, ALWAYS_TRAIN: _ENROLMENT}
        labels["session"] = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}"
        copies = {file: listed_copy(manifest, file.content) for file in map(as_file, uploads)}
        listed = {manifest.id_of(row): row for row in copies.values() if row}
        if others := [x for row in listed.values() if (x := row.get(field, "")) not in ("", name)]:
            raise UserError(f"One of these recordings is in the corpus already, as '{others[0]}'.")
        with saving(manifest, [file for file, row in copies.items() if not row], labels) as rows:
            changed = settled_by(manifest.rows(), labels) | rows
            if how["replace"]:
                changed |= {clip: {} for clip in self._clips_of(field, name) if clip not in listed}
            decision = self.decisions.apply("add", "try", changed)
            try:
                model.enroll(name, [*map(manifest.path_of, (rows | listed).values())], **how)
            except Exception:
                self.decisions.undo(decision)
                raise

    def remove(self, model: Any, name: str) -> None:
        model.remove(name)
        if clips := self._clips_of(_field_of(model), name):
            self.decisions.apply("set aside", "try", dict.fromkeys(clips, Row()))
            log.info("Its %d recording(s) are set aside. Their files stay in takes/.", len(clips))

    def _clips_of(self, field: str, name: str) -> list[str]:
        rows = self.decisions.manifest.rows().items()
        return [
            x for x, row in rows if (row.get(ALWAYS_TRAIN), row.get(field)) == (_ENROLMENT, name)
        ]


def _field_of(model: Any) -> str:
    return "speaker" if model.summary().kind == "speakers" else "text"
