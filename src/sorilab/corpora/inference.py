"""Working out a folder's pattern from its file names.

Each column of the names is weighed as the speaker, the text or the take: by how its values look,
where it stands, and how it crosses the others. The weights are rough log odds.
"""

import math
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from sorilab.cache import fingerprint
from sorilab.corpora.looks import look_of
from sorilab.corpora.name_parts import Column, Cut, cuts
from sorilab.corpora.patterns import USUAL_PATTERN, compiled, fields_of, stem_of
from sorilab.corpora.survey import vocabulary_problems
from sorilab.ordering import distinct

_PLAUSIBLE_GAP, _OFFERED_GAP, _MOST_OFFERED = 2.5, 7, 4
_MOST_COLUMNS, _MOST_NAMES = 7, 20_000
_USUAL_BONUS = 3
# How well a column of each look suits the speaker, the text and the take.
_SUITS = {
    "speaker": (4, -4, -3),
    "take": (-4, -4, 3),
    "session": (-1, -4, 0),
    "group": (0, -2, -1),
    "text": (-4, 3, -3),
    "words": (-5, 5, -6),
    "names": (4, -4, -6),
    "digits": (-4, 1, 0),
    "number": (0, -0.5, 1),
    "long number": (1.5, -3, 0.5),
    "hash": (3, -5, -2),
    "letter": (-1, -1, 1),
    "code": (2, -2, -1),
    "other": (0.5, 1, -5),
}


@dataclass(frozen=True)
class Reading:
    """A pattern, and what it makes of the files."""

    pattern: str
    rows: list[dict[str, str]]
    weight: float

    def values(self, field: str) -> list[str]:
        return distinct(row[field] for row in self.rows if row.get(field))

    def described(self, files: int) -> list[str]:
        """The setting to paste, and under it the counts."""
        counts = [
            f"{len(own)} {name} ({', '.join(own[:3])}{', ...' * (len(own) > 3)})"
            if own
            else f"no {name}"
            for name, own in (
                ("speakers", self.values("speaker")),
                ("words", self.values("text")),
                ("takes", self.values("take")),
            )
        ]
        fits = f"; fits {len(self.rows)} of {files} files" * (len(self.rows) < files)
        return [
            f"  {shlex.quote(f'corpus.pattern={self.pattern}')}",
            f"      {', '.join(counts)}{fits}",
        ]


def infer(names: Sequence[str]) -> tuple[list[Reading], bool]:
    """The likeliest readings of the paths, best first; and whether no other is plausible."""
    stems = [stem_of(each) for each in names]
    sample = stems if len(stems) <= _MOST_NAMES else _sample(stems)
    weights: dict[str, float] = {}
    for cut in cuts(sample):
        for pattern, weight in _assignments(cut, len(sample)):
            weights[pattern] = max(weight, weights.get(pattern, -math.inf))
    usual = reading_of(USUAL_PATTERN, stems, 0)
    usual_fits = 2 * len(usual.rows) > len(stems) and not _problems(usual)
    if usual_fits:
        # It is what the docs ask for, so it need only be a fair reading, not the best.
        best = max(weights.values(), default=0)
        weights[USUAL_PATTERN] = weights.get(USUAL_PATTERN, min(best, _USUAL_BONUS)) + _USUAL_BONUS
    found: list[Reading] = []
    for pattern in sorted(weights, key=lambda each: -weights[each]):
        if len(found) == _MOST_OFFERED or (
            found and weights[pattern] < found[0].weight - _OFFERED_GAP
        ):
            break
        reading = reading_of(pattern, stems, weights[pattern])
        if 2 * len(reading.rows) > len(stems) and not any(_alike(reading, x) for x in found):
            found.append(reading)
    if not found:
        return [], False
    if usual_fits and _alike(found[0], usual):
        return [replace(usual, weight=found[0].weight - _USUAL_BONUS), *found[1:]], True
    alone = len(found) == 1 or found[1].weight < found[0].weight - _PLAUSIBLE_GAP
    return found, alone and found[0].weight > 0 and not _problems(found[0])


def swapped_rival(readings: Sequence[Reading]) -> Reading | None:
    """A plausible reading whose speakers are the first one's words."""
    first, *others = readings
    close = (each for each in others if each.weight > first.weight - _PLAUSIBLE_GAP)
    return next((each for each in close if each.values("speaker") == first.values("text")), None)


def grouped_rival(reading: Reading, names: Sequence[str]) -> Reading | None:
    """With a skipped part before the speaker as their group, if that makes more speakers."""
    before, speaker, after = reading.pattern.partition("{speaker")
    if not speaker or "*" not in before or "{group" in reading.pattern:
        return None
    pattern = "{group}".join(before.rsplit("*", 1)) + speaker + after
    rival = reading_of(pattern, [*map(stem_of, names)], reading.weight)
    return rival if len(rival.values("speaker")) > len(reading.values("speaker")) else None


def _sample(stems: Sequence[str]) -> list[str]:
    """A sample that is not in step with any regular layout."""
    return sorted(stems, key=fingerprint)[:_MOST_NAMES]


def reading_of(pattern: str, stems: Sequence[str], weight: float = 0) -> Reading:
    matches = map(compiled(pattern).fullmatch, stems)
    return Reading(pattern, [fields_of(each) for each in matches if each], weight)


def _problems(reading: Reading) -> list[str]:
    return vocabulary_problems([(row["speaker"], row.get("text", "")) for row in reading.rows])


def _alike(one: Reading, other: Reading) -> bool:
    """Whether they sort the files into the same speakers and words, by whatever names."""
    return len(one.rows) == len(other.rows) and all(
        is_one_to_one(*([row.get(field, "") for row in x.rows] for x in (one, other)))
        for field in ("speaker", "text")
    )


def is_one_to_one(one: Sequence[str], other: Sequence[str]) -> bool:
    return len(set(one)) == len(set(other)) == len(set(zip(one, other, strict=True)))


def _assignments(cut: Cut, files: int) -> Iterator[tuple[str, float]]:
    """Every way of giving the columns their roles, as a pattern with its weight."""
    placed = [each for each in cut if isinstance(each, Column) and len(set(each.values)) > 1]
    columns = list({each.values: each for each in reversed(placed)}.values())[::-1]
    looks = {each.values: _look(each, cut) for each in columns}
    fixed = {x.values: looks[x.values] for x in columns if looks[x.values] == "split"}
    free = [each for each in columns if each.values not in fixed][-_MOST_COLUMNS:]
    if not free:
        return
    fitting = 10 * math.log(len(free[0].values) / files)
    for speaker in free:
        others = [each for each in free if each is not speaker]
        # A group, such as a sex or a region, says nothing that the speaker does not.
        telling = [x for x in others if not _follows_from(x.values, speaker.values)]
        for text in [None, *telling]:
            rest = [x for x in telling if not (text and _follows_from(x.values, text.values))]
            weight = fitting + _pair_weight(speaker, text, looks, placed)
            for take in [None, *rest]:
                left = [each for each in rest if each is not take]
                roles = fixed | {
                    x.values: "session" for x in left[:1] if looks[x.values] == "session"
                }
                # It crosses the speakers, so their numbers start again in each.
                groups = [x for x in left if looks[x.values] == "group"]
                roles |= {x.values: "group" for x in groups[:1]}
                roles |= {
                    x.values: role
                    for role, x in (("speaker", speaker), ("text", text), ("take", take))
                    if x
                }
                unused = sum(
                    1.5 + 2 * (looks[x.values] == "words") for x in left if x.values not in roles
                )
                own = _take_weight(take, looks, placed) if take else 0
                yield _pattern(cut, roles), weight + own - unused


def _take_weight(
    take: Column, looks: dict[tuple[str, ...], str], placed: Sequence[Column]
) -> float:
    is_last = take.values == placed[-1].values
    return _SUITS[looks[take.values]][2] + 1.5 * is_last - take.is_folder


def _pair_weight(
    speaker: Column,
    text: Column | None,
    looks: dict[tuple[str, ...], str],
    placed: Sequence[Column],
) -> float:
    speakers = Counter(speaker.values)
    weight = _SUITS[looks[speaker.values]][0] + 1.0 * speaker.is_folder
    clips = len(speaker.values) / len(speakers)
    weight -= 3 * (clips < 2) + 3 * (clips < 3) + 1.5 * (len(speakers) == 2)
    # Where a finer column lies within this one, and others still cross it, this is their group.
    weight -= 3 * any(
        len(speakers) < len(set(x.values)) <= len(x.values) / 2
        and _follows_from(speaker.values, x.values)
        for x in placed
    )
    if text is None:
        return weight
    sayers = defaultdict(set)
    for name, word in zip(speaker.values, text.values, strict=True):
        sayers[word].add(name)
    shared = sum(len(each) > 1 for each in sayers.values()) / len(sayers)
    return weight + _SUITS[looks[text.values]][1] + 7 * shared - 6 - 3 * (len(sayers) > 200)


def _follows_from(values: Sequence[str], other: Sequence[str]) -> bool:
    return len(set(zip(values, other, strict=True))) == len(set(other))


def _look(column: Column, cut: Cut) -> str:
    before = cut[cut.index(column) - 1] if cut.index(column) else ""
    return look_of(column.values, before if isinstance(before, str) and before.isalpha() else "")


def _pattern(cut: Cut, roles: dict[tuple[str, ...], str]) -> str:
    parts = []
    for index, each in enumerate(cut):
        if isinstance(each, str):
            parts.append(each)
        elif len(set(each.values)) == 1:
            parts.append(re.sub(r"[{}]", "*", each.values[0]))
        elif role := roles.get(each.values):
            touches = any(
                isinstance(x, Column)
                for x in cut[max(index - 1, 0) : index] + cut[index + 1 : index + 2]
            )
            parts.append(f"{{{role}:{each.kind}}}" if each.kind and touches else f"{{{role}}}")
        else:
            parts.append("*")
    return "".join(parts) + ".wav"
