"""What a corpus's classes are in recognition: words or whole phrases, and "none of these"."""

import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sorilab.corpora.corpus import (
    NONE_NAMES,
    Corpus,
    always_trains,
    is_digit_corpus,
    is_named_none,
    with_speakers_as_texts,
)
from sorilab.corpora.inspection import inspect_utterances
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.errors import some_of
from sorilab.runtime.ordering import distinct
from sorilab.runtime.rejection import none_class

_MOST_PHRASES, _FEWEST_REPEATS, _REPEATED_SHARE = 50, 4, 0.95
# Strings of digits in any language: a dozen words at most, each in many of the texts.
_MOST_DIGITS, _USES_OF_A_DIGIT = 12, 8
_MOST_PLACES, _FEW_NUMBERS = 3, 20
_LEAST_PIECE_SECONDS = 1.0


@dataclass(frozen=True)
class TextSettings:
    """The `text` settings that say what the classes are."""

    phrases: bool | None = None
    """Whether each text is one class; by default, if they are a closed set."""
    none: Sequence[str] = NONE_NAMES
    normalize: bool = True
    labels: Sequence[str] = ()
    """A trained model's, whose spellings the corpus's take."""


def with_classes(corpus: Corpus, settings: TextSettings) -> tuple[Corpus, list[str]]:
    """An inspected corpus as recognition takes it, and what to tell the user of that."""
    notes = []
    if corpus.speakers_may_be_words:
        corpus = with_speakers_as_texts(corpus)
        notes.append("The corpus has one label for each clip, which is taken as its text.")
    words = [each for each in corpus.utterances if not is_named_none(each.text, settings.none)]
    none = [x for x in corpus.utterances if is_named_none(x.text, settings.none)] + corpus.none
    if not words:
        return corpus, notes
    usual = [word for word in words if not always_trains(word)] or words
    unnamed = sum(not (word.speaker or word.pair) for word in usual if word.text)
    if unnamed and any(word.speaker for word in words):
        notes.append(f"{unnamed} clip(s) name no speaker, so the test cannot keep speakers apart.")
        words, none = ([replace(clip, speaker="") for clip in clips] for clips in (words, none))
    is_connected = any(" " in word.text for word in words)
    if settings.phrases or (
        is_connected and settings.phrases is None and _is_closed(corpus, usual)
    ):
        gap = "" if corpus.run_together else " "
        words = [replace(word, text=word.text.replace(" ", gap), is_class=True) for word in words]
        texts, is_connected = distinct(word.text for word in words), False
        notes.append(
            f"Each of the {len(texts)} texts is one class ({some_of(texts)}). "
            "text.phrases=false takes them as connected words."
        )
    elif is_connected:
        notes.append("The texts are connected words. text.phrases=true makes each one a class.")
    if none:
        told = f"{len(none)} recording(s) of {', '.join(distinct(each.text for each in none))}"
        if is_connected:
            notes.append(f"Left out {told}: connected words have no class for none of these.")
        else:
            notes.append(f'{told} are "none of these". text.none=[] turns that off.')
            words += _none_clips(none, words, notes)
    return replace(corpus, utterances=words, none=[]), notes


def _is_closed(corpus: Corpus, utterances: Sequence[Utterance]) -> bool:
    """Whether a few texts are each said many times, and are no strings of digits."""
    counts = Counter(utterance.text for utterance in utterances if utterance.text)
    if not any(" " in text for text in counts):
        return True
    repeated = sum(count for count in counts.values() if count >= _FEWEST_REPEATS)
    tested, others = (
        {x.text for x in utterances if (x.split == "test") == side} for side in (True, False)
    )
    if repeated < _REPEATED_SHARE * counts.total() or (
        others and 2 * len(tested - others) > len(tested)
    ):
        return False
    if is_digit_corpus(counts):
        return corpus.run_together and _are_numbered([x.replace(" ", "") for x in counts])
    uses = Counter(word for text in counts for word in text.split())
    are_strings = len(uses) <= _MOST_DIGITS and uses.total() >= _USES_OF_A_DIGIT * len(uses)
    return not are_strings and sum(" " in text for text in counts) <= _MOST_PHRASES


def _are_numbered(texts: Sequence[str]) -> bool:
    if not all(text.isdecimal() and len(text) <= _MOST_PLACES for text in texts):
        return False
    numbers = [*map(int, texts)]
    return len(texts) <= _FEW_NUMBERS or 2 * len(texts) > max(numbers) - min(numbers)


def _none_clips(
    recordings: Sequence[Utterance], words: Sequence[Utterance], notes: list[str]
) -> list[Utterance]:
    """Long recordings give pieces like the words in length, and not many more than a word has."""
    seconds = [word.audio.seconds for word in words]
    length = max(statistics.median(seconds), _LEAST_PIECE_SECONDS)
    limit = 2 * max(length, float(np.quantile(seconds, 0.95)))
    clips = [recording for recording in recordings if recording.audio.seconds <= limit]
    if long := [recording for recording in recordings if recording.audio.seconds > limit]:
        most = -(-2 * max(Counter(word.text for word in words).values()) // len(long))
        # A piece of digital silence has nothing to teach.
        pieces, _ = inspect_utterances([x for each in long for x in _pieces(each, length, most)])
        notes.append(
            f"{len(long)} of them are long, and give {len(pieces)} pieces of {length:.1f} s."
        )
        clips += pieces
    return [replace(clip, text=none_class(clip.text)) for clip in clips]


def _pieces(recording: Utterance, length: float, most: int) -> list[Utterance]:
    seconds = recording.audio.seconds
    starts = recording.start + np.linspace(0, seconds - length, min(int(seconds / length), most))
    return [
        replace(recording, start=x, end=round(x + length, 3), name=f"{recording.name}@{x:g}")
        for x in starts.round(3).tolist()
    ]
