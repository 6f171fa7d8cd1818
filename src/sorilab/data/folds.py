"""One fold of a cross-validation, as a corpus with its `split` column written anew."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from sorilab.cache import fingerprint
from sorilab.data.pools import (
    Pool,
    apart,
    hold_out,
    in_splits,
    moments_of,
    sessions_of,
    speakers_of,
    without,
)
from sorilab.errors import UserError


def word_fold(utterances: Pool, folds: int, fold: int, seed: int) -> Pool:
    """One share of the speakers is tested, and the others train."""
    others, tested = apart(utterances, _share(speakers_of(utterances), folds, fold, seed, 1))
    return marked(train=others, test=tested)


def take_fold(utterances: Pool, folds: int, fold: int, seed: int) -> Pool:
    """Of one voice, or unknown ones: a share of the sessions, or else of each text's takes."""
    dealt = next(iter(sessions_of(utterances).values()), [])
    if len(dealt) >= folds:
        tested = [each for session in dealt[fold::folds] for each in session]
    else:
        by_text = defaultdict(list)
        for moments in moments_of(utterances).values():
            for recordings in moments.values():
                by_text[recordings[0].text].append(recordings)
        repeated = [own for own in by_text.values() if own[1:]]
        runs = repeated if 2 * len(repeated) > len(by_text) else [[*chain(*by_text.values())]]
        # Neighbouring takes are the most alike, so a fold's are a run of them.
        shares = (x[fold * len(x) // folds : (fold + 1) * len(x) // folds] for x in runs)
        tested = [each for share in shares for recordings in share for each in recordings]
    if not tested:
        raise UserError(f"data.folds={folds} needs {folds} takes of a text; use fewer folds.")
    return marked(train=without(utterances, tested), test=tested)


def verification_fold(
    utterances: Pool, folds: int, fold: int, seed: int, test_share: float
) -> Pool:
    """One share of the speakers is enrolled and tested, and the others are the background.

    Speakers with `enrol` and `test` rows keep them. The rest are divided as the corpus divides
    its own: by text if it enrols on only some of the texts, and otherwise by takes. Sessions
    come before either.
    """
    others, own = apart(utterances, _share(speakers_of(utterances), folds, fold, seed, 2))
    divided = set(speakers_of(in_splits(own, "enrol"))) & set(speakers_of(in_splits(own, "test")))
    undivided, given = apart(own, divided)
    undivided, returning = apart(undivided, set(sessions_of(undivided)))
    earlier, later = hold_out(returning, test_share, seed)
    enrolled_texts = {each.text for each in in_splits(utterances, "enrol")}
    enrol = [each for each in undivided if each.text in enrolled_texts]
    test = without(undivided, enrol)
    if 2 * len(set(speakers_of(enrol)) & set(speakers_of(test))) < len(speakers_of(undivided)):
        enrol, test = hold_out(undivided, test_share, seed)
    return marked(
        train=others,
        enrol=enrol + earlier + in_splits(given, "enrol"),
        val=in_splits(given, "val"),
        test=test + later + in_splits(given, "test"),
    )


def identification_fold(utterances: Pool, folds: int, fold: int, seed: int) -> Pool:
    """Each speaker's sessions or takes are divided, as only the enrolled can be identified."""
    tested: Pool = []
    sessions = sessions_of(utterances)
    for speaker, moments in moments_of(utterances).items():
        by_text = defaultdict(list)
        for recordings in moments.values():
            by_text[recordings[0].text].append(recordings)
        # Dealt text by text, so that no fold takes all the takes of one.
        dealt = sessions.get(speaker) or [
            recordings for run in by_text.values() for recordings in run
        ]
        if len(dealt) < 2:
            raise UserError(f"Only one clip of {speaker}: folds need two, to enrol and to test.")
        first = int(fingerprint(seed, speaker), 16) + fold
        tested += [each for recordings in dealt[first % folds :: folds] for each in recordings]
    return marked(enrol=without(utterances, tested), test=tested)


def _share(speakers: Sequence[str], folds: int, fold: int, seed: int, fewest: int) -> set[str]:
    if len(speakers) < fewest * folds:
        raise UserError(
            f"data.folds={folds} needs {fewest * folds} speakers for this task, and there are "
            f"{len(speakers)}; use fewer folds."
        )
    return set(sorted(speakers, key=lambda each: fingerprint(seed, "fold", each))[fold::folds])


def marked(**pools: Pool) -> Pool:
    return [replace(each, split=split) for split, pool in pools.items() for each in pool]
