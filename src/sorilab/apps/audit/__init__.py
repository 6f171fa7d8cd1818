"""Listening to a corpus for what its names and headers cannot show."""

from collections import Counter
from dataclasses import replace
from typing import Any

from sorilab.apps.audit.recordings import near_duplicates, signal_faults
from sorilab.apps.audit.texts import wrong_labels, wrong_texts
from sorilab.apps.audit.voices import wrong_speakers
from sorilab.corpora import Corpus, Utterance
from sorilab.corpora.classes import TextSettings, with_classes
from sorilab.corpora.corpus import LABEL
from sorilab.corpora.inspection import names_of
from sorilab.corpora.labelling import OWN_COLUMNS, cell_of, with_labels
from sorilab.corpora.writing import as_written
from sorilab.data import Example, Goal
from sorilab.data.splits import pause_rule
from sorilab.results.findings import (
    CLIPPED,
    SAME_VOICE,
    UNREADABLE,
    WRONG_LABEL,
    WRONG_SPEAKER,
    WRONG_TEXT,
    Audit,
    Finding,
)
from sorilab.runtime.errors import by_kind
from sorilab.runtime.ordering import distinct
from sorilab.runtime.rejection import is_none

_USUAL = TextSettings()


def audit(
    corpus: Corpus, pretrained: bool = True, text: TextSettings = _USUAL, column: str | None = None
) -> Audit:
    """`corpus` has been inspected. With `pretrained`, an encoder helps, if it is installed.

    With a `column`, its labels are checked, in place of the texts and the speakers.
    """
    if column:
        return _of_labels(with_labels(corpus, column, text).utterances, column, pretrained)
    recorded, notes = corpus.utterances, list[str]()
    classified = (
        with_classes(corpus, text)[0].utterances if not corpus.speakers_may_be_words else recorded
    )
    utterances = [each for each in classified if not is_none(each.text)]
    if unchecked := len(recorded) + len(corpus.none) - len(utterances):
        notes.append(f'{unchecked} recording(s) of "none of these" were not checked.')
    corpus = replace(corpus, utterances=utterances)
    findings = [
        *wrong_texts(corpus, pretrained, notes),
        *wrong_speakers(utterances, notes),
        *near_duplicates(utterances),
        *signal_faults(utterances),
    ]
    if corpus.speakers_may_be_words:
        # Words would all be said in the same voices.
        findings = [finding for finding in findings if finding.kind != SAME_VOICE]
        notes.append("The labels may be words, so none were taken for one voice under two names.")
    return _gathered(findings, utterances, notes)


def _of_labels(utterances: list[Utterance], column: str, pretrained: bool) -> Audit:
    notes = [f"The {column} was checked, and not the texts or the speakers."]
    labelled = [replace(each, text=each.attributes[column]) for each in utterances]
    rule = pause_rule([*map(Example.of, labelled)], Goal("label", column=column), "mean", True)
    findings = [*wrong_labels(labelled, pretrained, notes), *near_duplicates(labelled)]
    findings += [x for x in signal_faults(labelled) if x.kind == CLIPPED or not rule.is_for_sounds]
    return _gathered(findings, labelled, notes)


def _gathered(findings: list[Finding], utterances: list[Utterance], notes: list[str]) -> Audit:
    kinds = list(dict.fromkeys(finding.kind for finding in findings))
    findings.sort(key=lambda each: (kinds.index(each.kind), -each.score))
    clips = dict(Counter(utterance.speaker for utterance in utterances))
    return Audit(findings, clips, distinct(utterance.text for utterance in utterances), notes)


def with_unreadable(found: Audit, listed: Corpus, usable: Corpus) -> Audit:
    """Each recording that was `listed`, and is not `usable`, becomes a finding too."""
    if not usable.problems:
        return found
    read = {utterance.name for utterance in (*usable.utterances, *usable.none)}
    named = zip(names_of(listed.utterances), listed.utterances, strict=True)
    lost = [Finding(x, y.speaker, y.text, UNREADABLE, "", 1) for x, y in named if x not in read]
    clips = Counter(found.clips) + Counter(finding.speaker for finding in lost)
    notes = [f"Not checked: {problem}" for problem in by_kind(usable.problems)]
    return Audit([*lost, *found.findings], dict(clips), found.words, [*found.notes, *notes])


def with_suggestions(corpus: Corpus, found: Audit, column: str | None = None) -> list[Utterance]:
    """Every utterance, with what was suggested for it. None is left out."""
    changed = {utterance.name: utterance for utterance in as_written(corpus)}
    fields = {WRONG_TEXT: "text", WRONG_SPEAKER: "speaker", SAME_VOICE: "speaker"}
    for each in found.findings:
        if each.kind == WRONG_LABEL and column:
            changed[each.name] = _relabelled(changed[each.name], column, each.suggestion)
        if each.kind in fields and each.suggestion:
            joins = corpus.run_together and each.kind == WRONG_TEXT
            label = {fields[each.kind]: each.suggestion.replace(" ", "" if joins else " ")}
            changed[each.name] = replace(changed[each.name], model_labelled=True, **label)  # type: ignore[arg-type]
    return list(changed.values())


def _relabelled(utterance: Utterance, column: str, label: str) -> Utterance:
    """Also in any field that was read from that column."""
    before = cell_of(utterance, column)
    fields = [x for x in ("speaker", "text") if column == LABEL and getattr(utterance, x) == before]
    own: dict[str, Any] = dict.fromkeys([column] if column in OWN_COLUMNS else fields, label)
    attributes = {**utterance.attributes, **({} if column in OWN_COLUMNS else {column: label})}
    return replace(utterance, model_labelled=True, attributes=attributes, **own)
