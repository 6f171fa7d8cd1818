"""What a corpus's classes are in classification: the values of one column."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from sorilab.corpora.classes import TextSettings
from sorilab.corpora.corpus import LABEL, Corpus, always_trains
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.errors import UserError, refuse_if_any, some_of
from sorilab.runtime.ordering import distinct

OWN_COLUMNS = ("text", "condition", "session", "device")
"""The fields of an utterance that can be labels, beside its attributes."""
_MOSTLY = 0.95


def with_labels(corpus: Corpus, column: str, settings: TextSettings) -> Corpus:
    """Every recording has its label under `column` in its attributes.

    Labels that differ only in case take a trained model's spelling, or else their commonest.
    """
    utterances = [*corpus.utterances, *corpus.none]
    if column == LABEL:
        utterances = _with_default_labels(utterances, corpus.speakers_may_be_words)
    utterances = [each for each in utterances if cell_of(each, column) or not always_trains(each)]
    labels = [unicodedata.normalize("NFC", cell_of(each, column)) for each in utterances]
    if not any(labels):
        known = [*OWN_COLUMNS, *dict.fromkeys(key for x in utterances for key in x.attributes)]
        filled = [key for key in known if any(cell_of(each, key) for each in utterances)]
        raise UserError(
            f"The corpus has no column '{column}'. Set task.label to one of its columns "
            f"({', '.join(filled) or 'it has none'}), or put {{label}} in corpus.pattern."
        )
    refuse_if_any(
        [x.place or x.name for x, label in zip(utterances, labels, strict=True) if not label],
        f"These have no {column}",
        "Fill it in, or take those rows out.",
    )
    if settings.normalize:
        spellings = {x.casefold(): x for x, _ in reversed(Counter(labels).most_common())}
        spellings |= {label.casefold(): label for label in settings.labels}
        labels = [spellings[label.casefold()] for label in labels]
    labelled = [
        replace(each, attributes={**each.attributes, column: label})
        for each, label in zip(utterances, labels, strict=True)
    ]
    return replace(corpus, utterances=labelled, none=[], speakers_may_be_words=False)


def cell_of(utterance: Utterance, column: str) -> str:
    own = getattr(utterance, column) if column in OWN_COLUMNS else ""
    return utterance.attributes.get(column, own)


def confounds(utterances: Sequence[Utterance], column: str) -> list[str]:
    """Warnings of what a model could learn in place of the label."""
    labels = [utterance.attributes[column] for utterance in utterances]

    def follows_from(group_of: Callable[[Utterance], object]) -> bool:
        groups: dict[object, Counter[str]] = defaultdict(Counter)
        for utterance, label in zip(utterances, labels, strict=True):
            if group := group_of(utterance):
                groups[group][label] += 1
        # A group of one clip says nothing.
        several = [counts for counts in groups.values() if counts.total() > 1]
        clips = sum(counts.total() for counts in several)
        alike = sum(max(counts.values()) for counts in several)
        is_spread = len({counts.most_common(1)[0][0] for counts in several}) > 1
        return is_spread and 2 * clips > len(labels) and alike >= _MOSTLY * clips

    found = []
    if follows_from(lambda each: each.speaker):
        voices = Counter(x for x, _ in {*zip(labels, (x.speaker for x in utterances), strict=True)})
        counts = [f"{label} {voices[label]}" for label in distinct(labels)]
        found.append(
            f"The {column} follows from the speaker, so a model may learn voices in its place, and "
            f"the evidence is only as large as the number of speakers ({some_of(counts)})."
        )
    elif column != "session" and follows_from(lambda x: x.session and (x.speaker, x.session)):
        found.append(
            f"The {column} follows from the session, so a model may learn the room or the day in "
            "its place. Record several labels in each session."
        )
    if column != "device" and follows_from(lambda each: each.device):
        found.append(f"The {column} follows from the device, which a model may learn in its place.")
    return found


def _with_default_labels(utterances: list[Utterance], has_one_label: bool) -> list[Utterance]:
    """A reader may have taken the label for the speaker or the text."""
    if not any(LABEL in each.attributes for each in utterances):
        if not has_one_label and any(each.speaker for each in utterances):
            return utterances
        utterances = [
            replace(x, attributes={**x.attributes, LABEL: x.speaker or x.text}) for x in utterances
        ]
    for name in ("speaker", "text"):
        cells = [(getattr(x, name), x.attributes.get(LABEL, "")) for x in utterances]
        if all(_letters(own) in ("", _letters(label)) for own, label in cells):
            utterances = [replace(each, **{name: ""}) for each in utterances]  # type: ignore[arg-type]
    return utterances


def _letters(text: str) -> str:
    """What is left of a text, however it was respelt."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFC", text).casefold()))
