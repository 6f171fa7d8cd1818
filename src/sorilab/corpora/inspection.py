"""Reading every utterance once before any work, to find all that is wrong at the same time."""

import json
import os
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

from sorilab.corpora.corpus import NONE_NAMES, Corpus, is_digit_corpus, is_named_none
from sorilab.corpora.processes import are_shipped, for_batches
from sorilab.corpora.spelling import respelt
from sorilab.runtime.audio.channels import CANCELLING
from sorilab.runtime.audio.examples import AudioFacts, Utterance
from sorilab.runtime.audio.reading import SILENT, check_header
from sorilab.runtime.cache import DiskCache, fingerprint
from sorilab.runtime.decoding.grammar import spaced_words
from sorilab.runtime.errors import UserError, by_kind, refuse_if_any, some_of
from sorilab.runtime.files import file_digest
from sorilab.runtime.terminal import log, progress

_FACTS_VERSION = 3
# A file this large may be past a limit; its header must say so before it is hashed.
_LARGE_BYTES = 4_000_000


def usable_corpus(
    corpus: Corpus,
    raw_rate: int | None = None,
    skip_bad: bool = False,
    normalize: bool = True,
    skip_flag: str = "audio.skip_bad=true",
    none: Sequence[str] = NONE_NAMES,
) -> Corpus:
    """Inspect the corpus, and refuse it if it has problems, or skip them with a warning."""
    corpus = inspect_corpus(corpus, raw_rate, normalize, none)
    problems = by_kind(corpus.problems)
    for note in [*corpus.notes, *by_kind(copies_under_other_texts(corpus))]:
        log.warning("%s", note)
    if not skip_bad:
        cure = f"Mend them, or go on without them with {skip_flag}."
        listing = " `sorilab check --all` lists each." * (len(problems) < len(corpus.problems))
        refuse_if_any(problems, "The corpus has problems", cure + listing)
    for problem in problems:
        log.warning("Skipped %s", problem)
    if not corpus.utterances:
        raise UserError("The corpus has no usable utterances.")
    return corpus


def inspect_corpus(
    corpus: Corpus,
    raw_rate: int | None = None,
    normalize: bool = True,
    none: Sequence[str] = NONE_NAMES,
) -> Corpus:
    """Fill in names, words and audio facts, and move unusable utterances to `problems`."""
    corpus = respelt(corpus) if normalize else corpus
    texts = {each.text for each in corpus.utterances if not is_named_none(each.text, none)}
    others = sorted(text for text in texts if not is_digit_corpus([text]))
    digits = not others
    run_together = sum(spaced_words(x, True) != spaced_words(x, False) for x in texts - set(others))
    if 0 < len(others) < run_together:
        log.warning(
            "Most texts are digit strings, but not '%s', so each is taken as one word. Mend the "
            "others, or put spaces between the digits.",
            others[0],
        )
    labelled = [
        replace(
            each,
            name=name,
            speaker=unicodedata.normalize("NFC", each.speaker),
            text=spaced_words(each.text, digits and each.text in texts),
            raw_rate=each.raw_rate or raw_rate,
        )
        for each, name in zip(corpus.utterances, names_of(corpus.utterances), strict=True)
    ]
    labelled += [replace(each, raw_rate=raw_rate) for each in corpus.none]
    is_word = [not is_named_none(each.text, none) for each in labelled]
    usable, problems = inspect_utterances(list(compress(labelled, is_word)))
    sounds, faults = inspect_utterances(
        [x for x, own in zip(labelled, is_word, strict=True) if not own]
    )
    silent = [fault for fault in faults if SILENT in fault]
    problems += [fault for fault in faults if SILENT not in fault]
    # In the order that they came in, on which draws depend.
    by_name = {
        each.name: each
        for each in [*usable, *sounds]
        if each.speaker or not is_named_none(each.text, none)
    }
    usable = [by_name[each.name] for each in labelled if each.name in by_name]
    # Such rows have usually lost their spans, to columns of unknown names.
    twice = contradictions(usable, lambda each: (each.path, each.start, each.end, each.channel))
    problems = [*corpus.problems, *problems, *twice.values()]
    usable = [each for each in usable if each.name not in twice]
    notes = list(corpus.notes)
    if cancelling := [each.name for each in usable if each.audio.channels_cancel]:
        notes.append(f"In {len(cancelling)} recording(s), {CANCELLING}: {some_of(cancelling)}")
    if silent:
        notes.append(f"Left out {len(silent)} clip(s) of digital silence, which is never a word.")
    named = {each.speaker for each in usable if each.session}
    if unnamed := [each.name for each in usable if each.speaker in named and not each.session]:
        notes.append(
            f"{len(unnamed)} recording(s) have no session, though their speaker has others, and "
            f"count as one more session: {some_of(unnamed)}"
        )
    return replace(
        corpus,
        utterances=usable,
        none=[sound for sound in sounds if not sound.speaker],
        problems=problems,
        notes=list(dict.fromkeys(notes)),
        run_together=corpus.run_together or (digits and not any(" " in x.strip() for x in texts)),
    )


def inspect_utterances(
    utterances: Sequence[Utterance], digests: Mapping[Path, str | None] | None = None
) -> tuple[list[Utterance], list[str]]:
    """Return the readable utterances with their audio facts, and a line for each other one.

    `digests` are those of the files, if the caller has only just hashed them.
    """
    if not utterances:
        return [], []
    refused = [each.end is None and _is_refused_by_its_header(each) for each in utterances]
    paths = list({each.path for each, bad in zip(utterances, refused, strict=True) if not bad})
    digests = digests or _digests(paths)
    spans = [
        (digests.get(x.path), x.path.suffix, x.start, x.end, x.raw_rate, x.channel, x.slack)
        for x in utterances
    ]
    cache, key = DiskCache("facts"), fingerprint(_FACTS_VERSION, spans)
    stored = cache.read(key)
    known: list[Any] = json.loads(bytes(stored)) if stored else [None] * len(utterances)
    unknown = [each for each, facts in zip(utterances, known, strict=True) if not facts]
    found: dict[int, Utterance | str] = {}

    def receive(batch: Sequence[Utterance], outcomes: list[AudioFacts | str]) -> None:
        for each, outcome in zip(batch, outcomes, strict=True):
            found[id(each)] = outcome if isinstance(outcome, str) else replace(each, audio=outcome)
        advance(len(batch))

    with progress("Checking audio", len(unknown)) as advance:
        for_batches(_facts_or_problems, unknown, receive, are_shipped(unknown))
    outcomes = [
        replace(each, audio=AudioFacts(*facts)) if facts else found[id(each)]
        for each, facts in zip(utterances, known, strict=True)
    ]
    if not stored:
        known = [None if isinstance(each, str) else each.audio for each in outcomes]
        cache.write(key, json.dumps(known).encode())
    usable = [each for each in outcomes if not isinstance(each, str)]
    return usable, [each for each in outcomes if isinstance(each, str)]


def copies_under_other_texts(corpus: Corpus) -> list[str]:
    """Files of the same samples. One label of each is wrong, which training can bear."""
    return list(contradictions(corpus.utterances, lambda each: each.audio.digest).values())


def contradictions(
    utterances: Sequence[Utterance], audio_of: Callable[[Utterance], object]
) -> dict[str, str]:
    """By name, a line for each of a table's rows that gives the same audio another text."""
    rows = [utterance for utterance in utterances if utterance.place and utterance.text]
    texts: dict[object, dict[str, Utterance]] = defaultdict(dict)
    for row in rows:
        texts[audio_of(row)].setdefault(row.text, row)
    return {
        each.name: f"{each.place}: the same audio as {other.place}, which says '{other.text}'"
        for each in rows
        for other in texts[audio_of(each)].values()
        if other.text != each.text
    }


def _is_refused_by_its_header(utterance: Utterance) -> bool:
    try:
        if utterance.path.stat().st_size > _LARGE_BYTES:
            check_header(utterance.path, utterance.start, utterance.end, utterance.raw_rate)
    except (UserError, OSError):
        return True
    return False


def _digests(paths: Sequence[Path]) -> dict[Path, str | None]:
    digests: dict[Path, str | None] = {}
    for_batches(_file_digests, paths, lambda *found: digests.update(zip(*found, strict=True)))
    return digests


def _file_digests(paths: Sequence[Path]) -> list[str | None]:
    return [*map(file_digest, paths)]


def _facts_or_problems(utterances: Sequence[Utterance]) -> list[AudioFacts | str]:
    outcomes: list[AudioFacts | str] = []
    for each in utterances:
        try:
            outcomes.append(AudioFacts.of(each.read()))
        except UserError as error:
            outcomes.append(f"{each.place}: {error}" if each.place else str(error))
    return outcomes


def names_of(utterances: Sequence[Utterance]) -> list[str]:
    """A distinct name for each utterance that stays the same when the corpus moves."""
    folders = {utterance.path.parent for utterance in utterances if not utterance.name}
    try:
        root = len(Path(os.path.commonpath(folders)).parts)
    except ValueError:
        root = 0
    seen: Counter[str] = Counter()
    names = []
    for each in utterances:
        span = f"@{each.start:g}" if each.start or each.end else ""
        span += f":{each.channel}" * bool(each.channel)
        name = each.name or "/".join(each.path.parts[root:]) + span
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return names
