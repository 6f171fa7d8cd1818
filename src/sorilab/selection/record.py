"""`auto.json`: what `auto` has settled, so that the same command goes on from there."""

import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from sorilab.atomic import write_text
from sorilab.errors import UserError
from sorilab.results.findings import Audit, Finding
from sorilab.state import fits

AUTO_FORMAT = 1
# The winner becomes a command line, so it may hold nothing that names code.
_CANDIDATE = re.compile(r"(?!.*_target_)\w+( (model|frontend|augment|logger)[\w.]*=[\w.,\[\]]+)*")


@dataclass
class Record:
    job: str
    """A fingerprint of the corpus and the task."""
    audit: Audit | None = None
    winner: str | None = None
    """Once set it stays, so that the test is used only once."""
    finished: dict[str, str] = field(default_factory=dict)
    """Each candidate's folder."""
    dropped: dict[str, str] = field(default_factory=dict)
    corpus: str | None = None
    """Its whole fingerprint, which `job` is not made from. The first release recorded none."""

    @classmethod
    def opened(cls, out: Path, job: str, corpus: str | None = None) -> Self:
        path = out / "auto.json"
        if not path.exists():
            if out.exists() and (out.is_file() or any(out.iterdir())):
                raise UserError(f"{out} already holds other things; choose another --out.")
            return cls(job, corpus=corpus)
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            if stored.pop("format_version") > AUTO_FORMAT:
                raise UserError(f"{path} has a newer format; upgrade sorilab.")
            is_typed = fits(stored, cls)
            if audit := stored["audit"]:
                stored["audit"] = Audit(
                    **audit | {"findings": [Finding(**x) for x in audit["findings"]]}
                )
            record = cls(**stored)
            if not (is_typed and _CANDIDATE.fullmatch(record.winner or "none")):
                raise ValueError
        except (ValueError, KeyError, TypeError):
            raise UserError(f"{path} is damaged; choose another --out.") from None
        if record.job != job or record.corpus not in (None, corpus):
            raise UserError(f"{out} is of another corpus or task; choose another --out.")
        return record

    def save(self, out: Path) -> None:
        content = {"format_version": AUTO_FORMAT, **asdict(self)}
        write_text(out / "auto.json", json.dumps(content, indent=1, ensure_ascii=False))
