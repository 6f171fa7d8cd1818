"""`auto`'s answer, in plain sentences."""

from collections.abc import Mapping

from sorilab.results.cells import Cell
from sorilab.results.comparison import VOICE_NOTES
from sorilab.results.layout import number
from sorilab.results.ranking import Ranking, error_of
from sorilab.selection.record import Record

_ERRORS = {"eer": "equal error rate", "wer": "word error rate"}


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
