"""What `auto` has settled: as `auto.json`, for the same command to go on from, and in sentences."""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from sorilab.results.cells import Cell
from sorilab.results.comparison import VOICE_NOTES
from sorilab.results.findings import Audit, Finding
from sorilab.results.layout import number
from sorilab.results.ranking import Ranking, error_of
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import write_text
from sorilab.runtime.migrations import current_format, migrated
from sorilab.runtime.state import fits

# The winner becomes a command line, so it may hold nothing that names code.
_CANDIDATE = re.compile(r"(?!.*_target_)\w+( (model|frontend|augment|logger)[\w.]*=[\w.,\[\]]+)*")
_ERRORS = {"eer": "equal error rate", "wer": "word error rate", "uar": "mean error over the labels"}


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
    """Its whole fingerprint, which `job` is not made from."""

    @classmethod
    def opened(cls, out: Path, job: str, corpus: str | None = None) -> Self:
        path = out / "auto.json"
        if not path.exists():
            if out.exists() and (out.is_file() or any(out.iterdir())):
                raise UserError(f"{out} already holds other things; choose another --out.")
            return cls(job, corpus=corpus)
        try:
            stored = migrated("auto", json.loads(path.read_text(encoding="utf-8")), path)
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
        content = {"format_version": current_format("auto"), **asdict(self)}
        write_text(out / "auto.json", json.dumps(content, indent=1, ensure_ascii=False))


def conclusion(record: Record, systems: Mapping[str, Cell], final: Cell) -> list[str]:
    ranking, winner = Ranking.of(systems), record.winner or ""
    low, high = sorted(error_of(final, each) for each in ("ci_low", "ci_high"))
    interval = f" (95 % interval: {low:.2f} to {high:.2f})" if number(low) else ""
    measure = _ERRORS.get(final.labels["metric"], "error rate")
    told = [
        f"{winner} wins. Its {measure} is {error_of(final):.2f} %{interval}, on a test that took "
        "no part in the choice."
    ]
    run = final.runs[0].record
    if "voices" in run:
        told.append(VOICE_NOTES[run["voices"]])
    elif run.get("tested_speakers") == 1:
        told.append("That test is of one speaker, so the folds say more about a new voice.")
    if len(systems) == 1:
        told.append(
            f"It had {ranking.errors[winner]:.2f} % on the folds, and no other finished them."
        )
    else:
        told.append(
            f"On the folds, {ranking.best} was lowest, at {ranking.errors[ranking.best]:.2f} %."
        )
        told[-1] = " ".join([told[-1], *ranking.sentences()])
    if winner != ranking.best:
        told.append(f"{winner} is taken where it is as good, since it leans on no one cue.")
    if record.dropped:
        told.append(f"Left out: {'; '.join(f'{x} ({why})' for x, why in record.dropped.items())}.")
    if run["kind"] == "verification" and set(run["shared_sessions"].values()) != {"none"}:
        told.append("The test is not known to be of other sessions; on other days expect worse.")
    if record.audit is None:
        told.append("There was no time to audit the recordings.")
    elif record.audit.findings:
        told.append(
            f"{record.audit.headline()} All were used as they are. {record.audit.sentences()[0]}."
        )
    return told
