"""How often `verify` errs on a corpus that neither its model nor its back-end has heard."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from left_out import parse_options, run_without, show
from speakers import CORPORA, RATE, READERS, Speaker, read_speakers

import sorilab
from sorilab.results.layout import Grid
from sorilab.runtime.audio.speech import find_speech, may_hold_a_voice
from sorilab.trained import TrainedRun

MODELS, LENGTHS = ("fusion", "gmm_ubm", "coil_tuned"), ("1 word", "3 words", "5 words", "3 s")
_USERS, _USERS_OF_A_MODEL, _ENROLLED_WORDS = 40, 10, 5


def main() -> None:
    options = parse_options(__doc__)
    out, ready, trained = options.out, [], []
    noises = sorted((CORPORA / "noises/test").glob("*.opus"))
    # `verify` rejects the others, whatever they score.
    voiced = [x for x in noises if may_hold_a_voice(np.trim_zeros(soundfile.read(x)[0]), RATE)]
    for corpus in READERS:
        # The back-end and its settings come from the draws of seed 0.
        users = read_speakers(corpus, _USERS, seed=1 + options.development)
        with run_without(corpus, out) as run:
            found = trials(run, users)
            verdicts = run.verify_all(voiced)
        passed = sum(np.mean([*map(bool, each.values())]) for each in verdicts) / len(noises)
        one = found[found["own"] & (found["length"] == LENGTHS[0])]
        shares = one["accepted"], one["undecided"], ~(one["accepted"] | one["undecided"])
        cells = [errors(found[found["length"] == each]) for each in LENGTHS]
        outcomes = " / ".join(f"{100 * each.mean():.0f}" for each in shares)
        ready.append([corpus, *cells, outcomes, f"{100 * passed:.1f}"])
        print(*ready[-1], sep="\t", flush=True)
    notes = ["False accepts / true claims not accepted, in percent; 1 % was asked for."]
    header = ["corpus", *LENGTHS, "1 word: accepted / undecided / rejected", "noises accepted"]
    show({"ready": Grid(header, ready, 1, notes)}, options)
    for corpus in READERS:
        users = read_speakers(corpus, _USERS_OF_A_MODEL, seed=1 + options.development)
        home = "calls" if corpus == "commands" else "commands"
        for model in MODELS:
            with run_without(corpus, out, trained_on(home, model, out)) as run:
                found = trials(run, users)
            cells = [errors(found[found["length"] == each]) for each in LENGTHS]
            trained.append([corpus, model, *cells])
            print(*trained[-1], sep="\t", flush=True)
    show({"trained": Grid(["corpus", "model", *LENGTHS], trained, 2, notes)}, options)


def trained_on(corpus: str, model: str, out: Path) -> Path:
    settings = {"corpus.root": CORPORA / corpus / "speakers.csv", "out": out / f"{model}_{corpus}"}
    return sorilab.train(
        "data=as_is corpus=manifest task=verification", model=model, **settings
    ).path


def trials(run: TrainedRun, users: list[Speaker]) -> pd.DataFrame:
    """A verdict depends on no other enrolment, so it is what each user would get alone."""
    names, rows = {}, []
    for number, user in enumerate(users):
        try:
            run.enroll(f"user {number}", user.said(user.enrol[:_ENROLLED_WORDS]), RATE)
            names[f"user {number}"] = user
        except sorilab.UserError as error:
            print(f"{user.name} is not enrolled: {error}")
    for user in users:
        for length, words in claims_of(user):
            try:
                (verdicts,) = run.verify_all([user.said(words)], RATE, names=[*names])
            except sorilab.UserError:
                # Too short for the model.
                verdicts = {}
            for name, claimed in names.items():
                verdict = verdicts.get(name)
                undecided = verdict is not None and verdict.undecided
                # Another draw of the same speaker may have enrolled on these recordings.
                if claimed is user or claimed.name != user.name:
                    rows.append((length, claimed is user, bool(verdict), undecided))
    return pd.DataFrame(rows, columns=["length", "own", "accepted", "undecided"])


def claims_of(user: Speaker) -> Iterator[tuple[str, list[np.ndarray]]]:
    """With under 3 s of speech to test on, that claim has all there is."""
    words = user.test
    yield from ((LENGTHS[0], [each]) for each in words[:3])
    yield LENGTHS[1], words[2:5]
    yield LENGTHS[2], words[-5:]
    spans = (find_speech(each, RATE) or slice(0, 0) for each in words)
    seconds = np.cumsum([(each.stop - each.start) / RATE for each in spans])
    yield LENGTHS[3], words[: np.searchsorted(seconds, 2.9) + 1]


def errors(found: pd.DataFrame) -> str:
    own, accepted = found["own"], found["accepted"]
    return f"{100 * accepted[~own].mean():.1f} / {100 * (~accepted[own]).mean():.0f}"


if __name__ == "__main__":
    main()
