"""What `auto` has settled: as `auto.json`, for the same command to go on from, and in sentences."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from sorilab.results.cells import Cell
from sorilab.results.comparison import VOICE_NOTES
from sorilab.results.csv_files import read_csv
from sorilab.results.findings import Audit, Finding
from sorilab.results.layout import number
from sorilab.results.ranking import Ranking, error_of
from sorilab.results.run_folder import RunFolder
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import write_text
from sorilab.runtime.migrations import current_format, migrated
from sorilab.runtime.state import fits

# The winner becomes a command line, so it may hold nothing that names code.
_CANDIDATE = re.compile(r"(?!.*_target_)\w+( (model|frontend|augment|logger)[\w.]*=[\w.,\[\]]+)*")
_ERRORS = {"eer": "equal error rate", "wer": "word error rate", "uar": "mean error over the labels"}
NO_TIME, OUT_OF_TIME = "no time", "out of time"


@dataclass
class Record:
    job: str
    """A fingerprint of the corpus and the task."""
    audit: Audit | None = None
    winner: str | None = None
    """It stays unless more minutes are given, so that the test takes no part in the choice."""
    finished: dict[str, str] = field(default_factory=dict)
    """Each candidate's folder."""
    dropped: dict[str, str] = field(default_factory=dict)
    corpus: str | None = None
    """Its whole fingerprint, which `job` is not made from."""
    minutes: float = 0.0
    """What the choice was given."""
    clips: dict[str, str] = field(default_factory=dict)
    """The digest of each recording's samples, by its name in the winner's tables."""
    taught: list[str] | None = None
    """What became of corrections and enrolments; None until the winner has been given them."""
    conclusion: list[str] = field(default_factory=list)
    megabytes: dict[str, float] = field(default_factory=dict)
    """Of the candidates' exported files, if they were measured."""
    exported: str = ""
    """What became of the winner's."""

    @property
    def left_for_time(self) -> list[str]:
        return [name for name, why in self.dropped.items() if why in (NO_TIME, OUT_OF_TIME)]

    @classmethod
    def read(cls, out: Path) -> Self:
        path = out / "auto.json"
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
        except (FileNotFoundError, NotADirectoryError):
            raise UserError(f"{out} is not a folder that `auto` wrote.") from None
        except (ValueError, KeyError, TypeError):
            raise UserError(f"{path} is damaged; choose another folder.") from None
        return record

    @classmethod
    def opened(cls, out: Path, job: str, corpus: str | None = None) -> Self:
        if not (out / "auto.json").exists():
            if out.exists() and (out.is_file() or any(out.iterdir())):
                raise UserError(f"{out} already holds other things; choose another --out.")
            return cls(job, corpus=corpus)
        if (record := cls.read(out)).job != job or record.corpus not in (None, corpus):
            raise UserError(f"{out} is of another corpus or task; choose another --out.")
        return record

    def save(self, out: Path) -> None:
        content = {"format_version": current_format("auto"), **asdict(self)}
        write_text(out / "auto.json", json.dumps(content, indent=1, ensure_ascii=False))


def conclusion(
    record: Record, systems: Mapping[str, Cell], final: Cell, changes: Sequence[str]
) -> list[str]:
    """`changes` say how this training differs from an earlier one."""
    ranking, winner = Ranking.of(systems), record.winner or ""
    low, high = sorted(error_of(final, each) for each in ("ci_low", "ci_high"))
    interval = f" (95 % interval: {low:.2f} to {high:.2f})" if number(low) else ""
    measure = error_name(final.labels["metric"])
    told = [
        f"{winner} wins. Its {measure} is {error_of(final):.2f} %{interval}, on a test that took "
        "no part in the choice."
    ]
    run = final.runs[0].record
    told += [*_of_the_test(final.runs[0]), *changes, *(record.taught or [])]
    told += filter(None, [record.exported])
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
        told.append(f"{winner} is taken where it is nearly as good, since it leans on no one cue.")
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


def _of_the_test(run: RunFolder) -> list[str]:
    split, voices = read_csv(run.path / "split.csv", numbers=False), run.record.get("voices")
    is_tested = split["split"] == "test"
    tested, heard = ({*split["speaker"][rows]} - {""} for rows in (is_tested, ~is_tested))
    speakers = f" of {len(tested)} speaker{'s' * (len(tested) > 1)}" if tested else ""
    told = [f"The test has {is_tested.sum()} clips{speakers}."]
    if voices:
        return [*told, VOICE_NOTES[voices]]
    if len(tested) == 1:
        return [*told, "That test is of one speaker, so the folds say more about a new voice."]
    if tested & heard and run.record["kind"] in ("recognition", "classification"):
        told.append(
            f"Training also heard {len(tested & heard)} of them, so new voices may do worse."
        )
    return told


def error_name(metric: str) -> str:
    return _ERRORS.get(metric, "error rate")
