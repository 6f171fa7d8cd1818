"""What a corpus holds, and what about its labels would spoil an experiment."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from sorilab.corpora.corpus import SPLITS, Corpus
from sorilab.runtime.audio.examples import Example, Utterance
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.ordering import distinct
from sorilab.runtime.rejection import is_none

_FEWEST_PRIVATE_WORDS, _MANY_WORDS, _FEW_CLIPS = 4, 100, 5


def shared_audio(
    seen: list[Utterance], scored: list[Utterance]
) -> Iterator[tuple[Utterance, Utterance]]:
    """Each scored utterance that is a copy of a seen one, or overlaps it, after that one."""
    by_digest = {each.audio.digest: each for each in seen}
    # Spans of one file are indexed by the seconds that they touch.
    by_second = defaultdict(list)
    for each in seen:
        for second in _seconds(each):
            by_second[each.path, second].append(each)
    for other in scored:
        nearby = (
            one for second in _seconds(other) for one in by_second.get((other.path, second), ())
        )
        same = by_digest.get(other.audio.digest) or next(
            (x for x in nearby if _overlap(x, other)), None
        )
        if same:
            yield same, other


def _seconds(utterance: Utterance) -> range:
    return range(int(utterance.start), int(utterance.start + utterance.audio.seconds) + 1)


def _overlap(one: Utterance, other: Utterance) -> bool:
    if None not in (one.channel, other.channel) and one.channel != other.channel:
        return False
    # Neighbouring segments often share a little of the pause between them.
    end = min(each.start + each.audio.seconds for each in (one, other))
    return end - max(one.start, other.start) > 0.25 * min(one.audio.seconds, other.audio.seconds)


def described(utterance: Utterance) -> str:
    return f"{utterance.name} [{utterance.place}]" if utterance.place else utterance.name


def summary(corpus: Corpus) -> list[str]:
    utterances = corpus.utterances
    if not utterances:
        return ["No usable utterances."]
    seconds = [utterance.audio.seconds for utterance in utterances]
    words = distinct(x for each in utterances for x in Example.of(each).words if not is_none(x))
    speakers = distinct(utterance.speaker for utterance in utterances if utterance.speaker)
    lines = [
        f"Utterances: {len(utterances)}, {sum(seconds) / 60:.1f} minutes, "
        f"each {min(seconds):.2f} to {max(seconds):.2f} s",
        f"Speakers: {_some(speakers)}"
        if speakers
        else "Speakers: unknown, so it serves only words and labels",
        f"Words: {_some(words)}" if words else "Words: none, so it serves only speakers and labels",
        f"Sample rates: {_tally(each.audio.rate for each in utterances)}",
        f"Channels: {_tally(each.audio.channels for each in utterances)}",
    ]
    if words and len(speakers) < 2:
        lines.append(
            "With no second speaker, takes are held out, which says nothing of new voices."
        )
    for name in dict.fromkeys(key for utterance in utterances for key in utterance.attributes):
        values = distinct(x for each in utterances if (x := each.attributes.get(name)))
        lines.append(f"Attribute {name}: {_some(values)}")
    if any(utterance.condition for utterance in utterances):
        lines.append(f"Conditions: {_tally(each.condition for each in utterances)}")
    if sessions := {(each.speaker, each.session) for each in utterances if each.session}:
        lines.append(f"Sessions: {len(sessions)}")
    if any(utterance.device for utterance in utterances):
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
    clips = Counter(utterance.speaker for utterance in corpus.utterances if utterance.speaker)
    if len(clips) == 1 and not any(x.text or x.attributes for x in corpus.utterances):
        problems.append(
            f"One speaker only ({next(iter(clips))}): nobody to tell apart or to hold out"
        )
    if corpus.utterances and not any(
        x.speaker or x.text or x.attributes for x in corpus.utterances
    ):
        problems.append("No recording has a speaker, a text or any other label")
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
    if not any(utterance.speaker for utterance in utterances):
        raise UserError(
            "This task tells speakers apart, and the corpus does not say who speaks. Give it a "
            "speaker column, or a pattern with {speaker}; for words, use task=recognition."
        )


def vocabulary_problems(labels: Sequence[tuple[str, str]]) -> list[str]:
    """Signs, in each clip's speaker and text, that a name or a number was taken for the word."""
    labels = [label for label in labels if not is_none(label[1])]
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
