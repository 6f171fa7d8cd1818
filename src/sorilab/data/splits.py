"""What a task asks of a data module, and what that yields: examples to learn from, and trials."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from sorilab.corpora.survey import described, shared_audio
from sorilab.data.word_streams import single_words, word_limits
from sorilab.runtime.audio.channels import Channel
from sorilab.runtime.audio.examples import Example, Utterance
from sorilab.runtime.audio.pauses import SOUNDS, PauseRule, speech_in
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.ordering import once_each, thinned
from sorilab.runtime.rejection import is_none

_LABELS = ("text", "speaker", "condition")
# With a voice in fewer of its clips, a class is taken for a sound. The detector misses some words.
_CLIPS_HEARD, _SPOKEN_SHARE_OF_A_LABEL, _SPOKEN_SHARE_OF_WORDS = 30, 0.8, 0.5
USUAL = "test"
"""The name of the condition, and of its enrolment, where there is only one."""


@dataclass(frozen=True)
class Goal:
    """What a task tells apart, and so the label of each example.

    `classes` names what is told apart: `text`, `speaker`, or what a subclass's `label` gives.
    """

    classes: str
    open_set: bool = False
    """Whether strangers are expected, so that background speakers are needed."""
    spots: bool = False
    """Whether the classes are to be found in streams, among other speech."""
    column: str = ""
    """In classification, the attribute whose values are the classes."""

    def __post_init__(self) -> None:
        if type(self).label is Goal.label and not self.column and self.classes not in _LABELS:
            raise UserError(
                f"A goal's classes are one of {', '.join(_LABELS)}. For '{self.classes}', "
                "subclass Goal and define `label`."
            )

    def label(self, example: Example) -> str:
        """The example's class."""
        if self.column:
            return example.attributes.get(self.column, "")
        return getattr(example, self.classes)

    @property
    def enrols(self) -> bool:
        """Whether classes are added after training, from clips of their own."""
        return self.classes == "speaker"

    @property
    def transcribes(self) -> bool:
        """Whether a label is words in order, which a model may decode."""
        return self.classes == "text"


@dataclass(frozen=True)
class TrialList:
    """Which classes each example is scored against, by its name; and whose voice each class is."""

    claims: dict[str, list[str]]
    speakers: dict[str, str]


@dataclass(frozen=True)
class Condition:
    """Examples to score, against classes learnt from `enrol`."""

    enrol: list[Example]
    examples: list[Example]
    listed: TrialList | None = None
    """Without one, every example is scored against every class."""
    is_of_takes: bool = False
    """Whether it tests one voice, which training heard, so that takes vary, and not speakers."""


@dataclass(frozen=True)
class Splits:
    train: list[Example]
    val: dict[str, Condition]
    test: dict[str, Condition]
    spare: list[Example] = field(default_factory=list)
    """On training's side, but learnt from only if a first model finds them hard."""

    def roles(self) -> Iterator[tuple[str, list[Example]]]:
        yield "train", self.train
        yield "train", self.spare
        for role, conditions in (("val", self.val), ("test", self.test)):
            for condition in conditions.values():
                yield "enrol", condition.enrol
                yield role, condition.examples

    def examples(self) -> list[Example]:
        """Every example, once."""
        return once_each(each for _, group in self.roles() for each in group)

    def mapped(self, change: Callable[[Example], Example]) -> "Splits":
        """With each example changed. Roles that shared a list still do."""
        lists = {id(group): [*map(change, group)] for _, group in self.roles()}

        def changed(conditions: dict[str, Condition]) -> dict[str, Condition]:
            return {
                name: replace(each, enrol=lists[id(each.enrol)], examples=lists[id(each.examples)])
                for name, each in conditions.items()
            }

        train, spare = lists[id(self.train)], lists[id(self.spare)]
        return Splits(train, changed(self.val), changed(self.test), spare)


def examples_of(conditions: dict[str, Condition]) -> list[Example]:
    """What is scored under any of the conditions."""
    return [example for condition in conditions.values() for example in condition.examples]


def examples_key(examples: Iterable[Example]) -> str:
    """The same for two lists only if they hold the same sounds and labels, in the same order."""
    return fingerprint([(example.key, example.speaker, example.text) for example in examples])


def sources_of(examples: Iterable[Example]) -> list[Utterance]:
    return once_each(source for example in examples for source in example.sources)


def refuse_leakage(splits: Splits) -> None:
    """Refuse audio that is scored and also learnt from, or used both to validate and to test."""
    problems = []
    held_out = examples_of(splits.val)
    for role, conditions in (("validation", splits.val), ("test", splits.test)):
        # A trial list enrols a recording for one trial and tests it in another; it checks its own.
        seen = splits.train + [y for x in conditions.values() if not x.listed for y in x.enrol]
        scored = examples_of(conditions)
        for one, other in shared_audio(
            sources_of(seen + held_out * (role == "test")), sources_of(scored)
        ):
            problems.append(f"{described(other)} ({role}) is the same audio as {described(one)}")
    refuse_if_any(
        problems,
        "Leakage: the same audio is on both sides of the split",
        "Remove one of each pair, or put both in the same split.",
    )


def pause_rule(train: Sequence[Example], goal: Goal, channel: Channel, cuts: bool) -> PauseRule:
    """The rule that the training clips set for all others. Without `cuts` they stay whole."""
    classes = defaultdict(list)
    for example in train:
        if not is_none(example.text):
            classes[goal.label(example) if goal.column else ""].append(example)
    least = _SPOKEN_SHARE_OF_A_LABEL if goal.column else _SPOKEN_SHARE_OF_WORDS
    for own in classes.values() if cuts and not goal.enrols else ():
        found = speech_in(thinned(own, _CLIPS_HEARD), channel)
        if sum(map(bool, found)) < least * len(found):
            return SOUNDS
    rule = PauseRule.of(PauseRule().cut(train, channel) if cuts else train, channel)
    words = single_words(train) if goal.transcribes else []
    return replace(rule, words=word_limits(words, channel)) if words else rule


def cut_splits(splits: Splits, channel: Channel, rule: PauseRule) -> Splits:
    """Training clips are cut as they were to set the `rule`, and all others by it."""
    if rule.is_for_sounds:
        return splits
    cut = dict(zip(map(id, splits.train), PauseRule().cut(splits.train, channel), strict=True))
    others = [example for example in splits.examples() if id(example) not in cut]
    cut |= dict(zip(map(id, others), rule.cut(others, channel), strict=True))
    return splits.mapped(lambda each: cut[id(each)])
