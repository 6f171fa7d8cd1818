"""What a data module yields: examples to learn from, and trials to be judged on."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sorilab.cache import fingerprint
from sorilab.corpora.corpus import Utterance
from sorilab.corpora.overlap import described, shared_audio
from sorilab.data.example import Example
from sorilab.errors import refuse_if_any

USUAL = "test"
"""The name of the condition, and of its enrolment, where there is only one."""


@dataclass(frozen=True)
class Condition:
    """Examples to score, against classes learnt from `enrol`."""

    enrol: list[Example]
    examples: list[Example]


@dataclass(frozen=True)
class Splits:
    train: list[Example]
    val: dict[str, Condition]
    test: dict[str, Condition]

    def roles(self) -> Iterator[tuple[str, list[Example]]]:
        yield "train", self.train
        for role, conditions in (("val", self.val), ("test", self.test)):
            for condition in conditions.values():
                yield "enrol", condition.enrol
                yield role, condition.examples

    def examples(self) -> list[Example]:
        """Every example, once."""
        return list({id(each): each for _, group in self.roles() for each in group}.values())


def examples_key(examples: Iterable[Example]) -> str:
    """The same for two lists only if they hold the same sounds and labels, in the same order."""
    return fingerprint([(each.key, each.speaker, each.text) for each in examples])


def sources_of(examples: Iterable[Example]) -> list[Utterance]:
    return list({id(source): source for each in examples for source in each.sources}.values())


def refuse_leakage(splits: Splits) -> None:
    """Refuse audio that is scored and also learnt from, or used both to validate and to test."""
    problems = []
    held_out = [each for condition in splits.val.values() for each in condition.examples]
    for role, conditions in (("validation", splits.val), ("test", splits.test)):
        seen = splits.train + [each for x in conditions.values() for each in x.enrol]
        scored = [each for x in conditions.values() for each in x.examples]
        for one, other in shared_audio(
            sources_of(seen + held_out * (role == "test")), sources_of(scored)
        ):
            problems.append(f"{described(other)} ({role}) is the same audio as {described(one)}")
    refuse_if_any(
        problems,
        "Leakage: the same audio is on both sides of the split",
        "Remove one of each pair, or put both in the same split.",
    )
