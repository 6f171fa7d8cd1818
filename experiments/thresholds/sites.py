"""Each corpus as a place where a verifier is used: its users, and everybody else."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from sorilab.cache import fingerprint
from sorilab.corpora import Utterance, read_asc, read_manifest
from sorilab.corpora.inspection import usable_corpus
from sorilab.data.pools import apart, draw_speakers, in_splits, speakers_of

USERS, LOCALS, STRANGERS_CLIPS = 20, 10, 100


@dataclass(frozen=True)
class Site:
    """`others` train the site's own run, and ten of them, `locals`, calibrate other runs."""

    enrol: list[Utterance]
    test: list[Utterance]
    others: list[Utterance]
    locals: list[Utterance]
    strangers: list[Utterance]
    """Impostors who are not enrolled."""

    def write_manifest(self, path: Path) -> Path:
        columns = ["path", "speaker", "text", "take", "split", "session", "device"]
        rows = [[getattr(each, name) for name in columns] for each in self.others]
        pd.DataFrame(rows, columns=columns).to_csv(path, index=False)
        return path


def read_sites(corpora: Path, development: bool) -> dict[str, Site]:
    """`development` has other users, on whom settings may be chosen."""
    asc = usable_corpus(read_asc(str(corpora / "asc"))).utterances
    commands, calls, tuning = (
        usable_corpus(read_manifest(str(corpora / name))).utterances
        for name in ("commands/speakers.csv", "calls/speakers.csv", "calls/development.csv")
    )
    published = speakers_of(in_splits(asc, "val", "test"))
    asc_users = speakers_of(in_splits(asc, "train"))[:12] if development else published
    users, others = apart(asc, set(asc_users))[::-1]
    asc = [replace(x, split="enrol" if int(x.take) <= 7 else "test") for x in users]
    asc += [replace(x, split="") for x in others]
    commanders = speakers_of(in_splits(commands, "enrol"))[USERS * development :][:USERS]
    tuned_on = speakers_of(in_splits(tuning, "enrol"))
    callers = [x for x in speakers_of(in_splits(calls, "enrol")) if x not in tuned_on][:USERS]
    return {
        "asc": _site(asc, asc_users),
        "commands": _site(commands, commanders),
        "calls": _site(calls, tuned_on if development else callers),
    }


def _site(utterances: list[Utterance], users: list[str]) -> Site:
    others, own = apart(utterances, set(users))
    # Those with an enrolment and a test have enough speech to calibrate on.
    able = speakers_of(in_splits(others, "enrol") or others)
    chosen = draw_speakers(able, LOCALS / len(able), 0)
    rest, local = apart(others, chosen)
    strangers = sorted(rest, key=lambda each: fingerprint(each.name))[:STRANGERS_CLIPS]
    return Site(in_splits(own, "enrol"), in_splits(own, "test"), others, local, strangers)
