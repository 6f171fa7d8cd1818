"""Listening to a corpus for what its names and headers cannot show."""

from collections import Counter
from dataclasses import replace

from sorilab.apps.audit.recordings import near_duplicates, signal_faults
from sorilab.apps.audit.texts import wrong_texts
from sorilab.apps.audit.voices import wrong_speakers
from sorilab.corpora import Corpus, Utterance
from sorilab.corpora.classes import TextSettings, with_classes
from sorilab.results.findings import SAME_VOICE, WRONG_SPEAKER, WRONG_TEXT, Audit
from sorilab.runtime.ordering import distinct
from sorilab.runtime.rejection import is_none

_USUAL = TextSettings()


def audit(corpus: Corpus, pretrained: bool = True, text: TextSettings = _USUAL) -> Audit:
    """`corpus` has been inspected. With `pretrained`, an encoder helps, if it is installed."""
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
    kinds = list(dict.fromkeys(finding.kind for finding in findings))
    findings.sort(key=lambda each: (kinds.index(each.kind), -each.score))
    clips = dict(Counter(utterance.speaker for utterance in utterances))
    return Audit(findings, clips, distinct(utterance.text for utterance in utterances), notes)


def with_suggestions(corpus: Corpus, found: Audit) -> list[Utterance]:
    """Every utterance, with the texts and speakers that were suggested. None is left out."""
    changed = {each.name: each for each in [*corpus.utterances, *corpus.none]}
    if corpus.run_together:
        changed = {name: replace(x, text=x.text.replace(" ", "")) for name, x in changed.items()}
    fields = {WRONG_TEXT: "text", WRONG_SPEAKER: "speaker", SAME_VOICE: "speaker"}
    for each in found.findings:
        if each.kind in fields and each.suggestion:
            joins = corpus.run_together and each.kind == WRONG_TEXT
            label = {fields[each.kind]: each.suggestion.replace(" ", "" if joins else " ")}
            changed[each.name] = replace(changed[each.name], model_labelled=True, **label)  # type: ignore[arg-type]
    return list(changed.values())
