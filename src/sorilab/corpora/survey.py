"""What a corpus holds, and what about its labels would spoil an experiment."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from sorilab.corpora.corpus import SPLITS, Corpus, Utterance
from sorilab.corpora.example import Example
from sorilab.corpora.overlap import described, shared_audio
from sorilab.errors import UserError, some_of
from sorilab.none_of_these import is_none
from sorilab.ordering import distinct

_FEWEST_PRIVATE_WORDS, _MANY_WORDS, _FEW_CLIPS = 4, 100, 5


def summary(corpus: Corpus) -> list[str]:
    utterances = corpus.utterances
    if not utterances:
        return ["No usable utterances."]
    seconds = [each.audio.seconds for each in utterances]
    words = distinct(x for each in utterances for x in Example.of(each).words if not is_none(x))
    speakers = distinct(each.speaker for each in utterances if each.speaker)
    lines = [
        f"Utterances: {len(utterances)}, {sum(seconds) / 60:.1f} minutes, "
        f"each {min(seconds):.2f} to {max(seconds):.2f} s",
        f"Speakers: {_some(speakers)}"
        if speakers
        else "Speakers: unknown, so it serves only words",
        f"Words: {_some(words)}" if words else "Words: none, so it serves only speaker tasks",
        f"Sample rates: {_tally(each.audio.rate for each in utterances)}",
        f"Channels: {_tally(each.audio.channels for each in utterances)}",
    ]
    if words and len(speakers) < 2:
        lines.append(
            "With no second speaker, takes are held out, which says nothing of new voices."
        )
    if any(each.condition for each in utterances):
        lines.append(f"Conditions: {_tally(each.condition for each in utterances)}")
    if sessions := {(each.speaker, each.session) for each in utterances if each.session}:
        lines.append(f"Sessions: {len(sessions)}")
    if any(each.device for each in utterances):
        lines.append(f"Devices: {_some(distinct(each.device for each in utterances))}")
    for split, own in _by_split(utterances).items():
        lines.append(
            f"Split {split}: {len(own)} utterances"
            + f" by {len({x.speaker for x in own} - {''})} speakers" * bool(speakers)
        )
    return lines


def label_problems(corpus: Corpus) -> list[str]:
    """Leakage, and speakers or words with too little behind them."""
    splits = _by_split(corpus.utterances)
    problems = vocabulary_problems([(each.speaker, each.text) for each in corpus.utterances])
    speakers = defaultdict(set, {name: {x.speaker for x in own} for name, own in splits.items()})
    for index, (name, own) in enumerate(splits.items()):
        for earlier in list(splits)[:index]:
            for one, other in shared_audio(splits[earlier], own):
                problems.append(
                    f"Leakage: {described(other)} ({name}) "
                    f"is the same audio as {described(one)} ({earlier})"
                )
    for speaker in distinct(speakers["train"] & speakers["enrol"]):
        problems.append(f"Leakage: '{speaker}' is both background (train) and enrolled")
    clips = Counter(each.speaker for each in corpus.utterances if each.speaker)
    if len(clips) == 1 and not any(each.text for each in corpus.utterances):
        problems.append(
            f"One speaker only ({next(iter(clips))}): nobody to tell apart or to hold out"
        )
    if not splits:
        problems += [
            f"{name} has one clip: too few to enrol and test" for name, n in clips.items() if n == 1
        ]
    elif not speakers["enrol"] and "train" in splits:
        trained = {word for each in splits["train"] for word in each.text.split()} | set(
            corpus.lexicon
        )
        tested = distinct(word for each in splits.get("test", []) for word in each.text.split())
        problems += [
            f"The word '{x}' is tested but never trained"
            for x in tested
            if x not in trained and not is_none(x)
        ]
    return problems


def require_speakers(utterances: Sequence[Utterance]) -> None:
    if not any(each.speaker for each in utterances):
        raise UserError(
            "This task tells speakers apart, and the corpus does not say who speaks. Give it a "
            "speaker column, or a pattern with {speaker}; for words, use task=recognition."
        )


def vocabulary_problems(labels: Sequence[tuple[str, str]]) -> list[str]:
    """Signs, in each clip's speaker and text, that a name or a number was taken for the word."""
    labels = [each for each in labels if not is_none(each[1])]
    sayers, clips = defaultdict(set), Counter(text for _, text in labels if text)
    for speaker, text in labels:
        sayers[text].add(speaker)
    if any(" " in text for text in clips) or len({speaker for speaker, _ in labels}) < 2:
        return []
    own = [text for text in clips if len(sayers[text]) == 1]
    if len(own) >= _FEWEST_PRIVATE_WORDS and 2 * len(own) > len(clips):
        found = f"{len(own)} of the {len(clips)} words belong to one speaker each"
    elif len(clips) > _MANY_WORDS and statistics.median(clips.values()) <= _FEW_CLIPS:
        found = f"{len(clips)} words have about {statistics.median_low(clips.values())} clips each"
    else:
        return []
    return [f"{found} ({some_of(own or list(clips))}); is a name or a number part of the text?"]


def _by_split(utterances: list[Utterance]) -> dict[str, list[Utterance]]:
    splits = {name: [each for each in utterances if each.split == name] for name in SPLITS}
    return {name: own for name, own in splits.items() if own}


def _some(names: list[str]) -> str:
    return f"{len(names)} ({', '.join(names[:12])}{', ...' * (len(names) > 12)})"


def _tally(values: Iterable[object]) -> str:
    return ", ".join(f"{value} ({count})" for value, count in Counter(values).most_common())
