"""Working out a folder's pattern from its file names."""

import math
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from sorilab.corpora.corpus import SPLIT_NAMES
from sorilab.corpora.patterns import USUAL_PATTERN, compiled, fields_of, stem_of
from sorilab.corpora.survey import vocabulary_problems
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.ordering import distinct

_WORDS = frozenset(
    "zero oh one two three four five six seven eight nine ten yes no up down left right on off go "
    "stop start open close play pause next back help cancel hello "
    "영 공 일 이 삼 사 오 육 칠 팔 구 하나 둘 셋 넷 다섯 여섯 일곱 여덟 아홉 열".split()
)
_NAMES = frozenset(
    "adam alex ali alice amy ann anna ben bob carl carol chen chris dan daniel david emma eva "
    "george hana jack jackson james jane john jose jun kim lea lee li lisa lucas maria mary "
    "michael mike mina nicolas omar park paul peter sam sara sarah theo tom wang".split()
)
_LOOKS = {
    "speaker": re.compile(
        r"(?i)(s|sp|spk|spkr|speaker|p|id|user|subj|subject|k|m|f|actor)[_-]?\d+"
    ),
    "take": re.compile(r"(?i)(t|r|take|rep|rec|trial|no|n|utt|sample|clip)[_-]?\d+"),
    "session": re.compile(r"(?i)(ses|sess|session|day|call|visit)[_-]?\d+"),
    "group": re.compile(r"(?i)(g|gr|grp|group|team|class|site)[_-]?\d+|(group|team)[_-]?[a-z]"),
    "text": re.compile(r"(?i)(d|w|word|digit|cmd)[_-]?\d+"),
    "number": re.compile(r"\d+"),
    "hash": re.compile(r"[0-9a-f]{6,}"),
    "letter": re.compile(r"[A-Za-z]"),
    "code": re.compile(r"[A-Za-z]+\d+[A-Za-z]*"),
}
# From the finest cut to the coarsest: a word or a name may itself hold a hyphen or a space.
_SEPARATORS = ("_-. ", "_-", "_", "-")
_RUN = re.compile(r"\d+|\D+")
_MOST_LETTERS_FOR_TAKES = 6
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


def look_of(written: Iterable[str], prefix: str = "") -> str:
    """`prefix` stands before each of them.

    >>> look_of(["yes", "no"]), look_of(["1", "2"], "S"), look_of(["1", "2"])
    ('words', 'speaker', 'number')
    """
    values = set(written)
    if all(value.lower() in SPLIT_NAMES for value in values):
        return "split"
    if 2 * sum(value.lower() in _WORDS for value in values) >= len(values):
        return "words"
    if 4 * sum(value.lower() in _NAMES for value in values) >= len(values):
        return "names"
    for whole in ({prefix + value for value in values}, values):
        for look, shape in _LOOKS.items():
            fits = sum(shape.fullmatch(each) is not None for each in whole) >= 0.8 * len(whole)
            if fits and look == "number":
                if values >= set("0123456789") and len(values) <= 11:
                    return "digits"
                return "long number" if min(map(len, values)) > 2 and len(values) > 20 else look
            if fits and (look != "code" or whole == values):
                return look
    return "other"


@dataclass(frozen=True)
class Column:
    values: tuple[str, ...]
    is_folder: bool
    kind: str = ""
    """`digits` or `letter`, where nothing else marks its edge."""


Cut = list[str | Column]
"""What the names have in common, and their columns, in order."""


def cuts(stems: Sequence[str]) -> Iterator[Cut]:
    """Each way of cutting, for the names that have its commonest shape."""
    depth = Counter(stem.count("/") for stem in stems).most_common(1)[0][0]
    stems = [stem for stem in stems if stem.count("/") == depth]
    tried = []
    for cut_folders in (False, True):
        for separators in _SEPARATORS:
            rows = [_pieces(stem, separators, cut_folders) for stem in stems]
            shape = Counter(tuple(row[1::2]) for row in rows).most_common(1)[0][0]
            rows = [row for row in rows if tuple(row[1::2]) == shape and all(row)]
            if rows and rows not in tried:
                tried.append(rows)
                yield from _finer(_as_cut(rows))


def _pieces(stem: str, separators: str, cut_folders: bool) -> list[str]:
    """Values and separators by turns. A folder's name stays whole where the file repeats it."""
    *folders, name = stem.split("/")
    pieces: list[str] = []
    between = f"[{re.escape(separators)}]+"
    for folder in folders:
        pieces += [*(re.split(f"({between})", folder) if cut_folders else [folder]), "/"]
    whole = [re.escape(x) for x in folders if not cut_folders and re.search(between, x)]
    value = "|".join([*(f"{x}(?={between}|$)" for x in whole), f"[^{re.escape(separators)}]*"])
    while True:
        found = re.match(f"({value})({between})?", name)
        assert found is not None
        pieces += [found[1], found[2]] if found[2] else [found[1]]
        if not found[2]:
            return pieces
        name = name[found.end() :]


def _as_cut(rows: Sequence[Sequence[str]]) -> Cut:
    last_slash = max((n for n, piece in enumerate(rows[0]) if piece == "/"), default=0)
    return [
        values[0] if index % 2 else Column(values, index < last_slash)
        for index, values in enumerate(zip(*rows, strict=True))
    ]


def _finer(cut: Cut) -> Iterator[Cut]:
    """With columns such as `S01T2D3` or `rec007` taken apart; and then with `12a` as well."""
    columns = {each.values for each in cut if isinstance(each, Column)}
    cut = [x for each in cut for x in ([each] if isinstance(each, str) else _runs(each, columns))]
    yield cut
    last = cut[-1]
    if isinstance(last, Column) and all(re.fullmatch(r".+[A-Za-z]", x) for x in last.values):
        heads, letters = zip(*((value[:-1], value[-1]) for value in last.values), strict=True)
        few = 1 < len(set(letters)) <= _MOST_LETTERS_FOR_TAKES
        if few and len(set(heads)) < 0.75 * len(set(last.values)):
            yield [*cut[:-1], Column(heads, False), Column(letters, False, "letter")]


def _runs(column: Column, columns: set[tuple[str, ...]]) -> Cut:
    rows = [_RUN.findall(value) for value in column.values]
    if len({(len(row), row[0].isdigit()) for row in rows}) > 1 or len(rows[0]) == 1:
        return _around_a_repeat(column, columns)
    parts = list(zip(*rows, strict=True))
    varying = [part for part in parts if len(set(part)) > 1]
    # `s01` is a name, whole.
    is_name = column.is_folder and len(parts) == 2 and len(set(column.values)) < len(rows) / 2
    if not varying or (len(varying) == 1 and varying[0] not in columns) or is_name:
        return _around_a_repeat(column, columns)
    if not all(x[0].isalnum() and x[-1].isalnum() for each in varying for x in each):
        return [column]
    is_pair = len(parts) == 2 == len(varying)
    if is_pair and len(set(column.values)) < 1.5 * max(len(set(part)) for part in parts):
        return [column]
    return [
        Column(part, column.is_folder, "digits" * part[0].isdigit()) if part in varying else part[0]
        for part in parts
    ]


def _around_a_repeat(column: Column, columns: set[tuple[str, ...]]) -> Cut:
    """`WUW00123` beside the folder `00123` is a prefix and that folder's name."""
    for other in sorted(columns - {column.values}):
        if len(set(other)) > 1:
            around = {
                x.partition(y)[::2] if y in x else None
                for x, y in zip(column.values, other, strict=True)
            }
            if len(around) == 1 and (ends := around.pop()):
                return [
                    each for each in (ends[0], Column(other, column.is_folder), ends[1]) if each
                ]
    return [column]


# Each column of the names is weighed as the speaker, the text or the take: by how its values look,
# where it stands, and how it crosses the others. The weights are rough log odds.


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
    stems = [stem_of(name) for name in names]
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
    close = (other for other in others if other.weight > first.weight - _PLAUSIBLE_GAP)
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
    return Reading(pattern, [fields_of(match) for match in matches if match], weight)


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
    looks = {column.values: _look(column, cut) for column in columns}
    fixed = {x.values: looks[x.values] for x in columns if looks[x.values] == "split"}
    free = [column for column in columns if column.values not in fixed][-_MOST_COLUMNS:]
    if not free:
        return
    fitting = 10 * math.log(len(free[0].values) / files)
    for speaker in free:
        others = [each for each in free if each is not speaker]
        # A group, such as a sex or a region, says nothing that the speaker does not.
        telling = [other for other in others if not _follows_from(other.values, speaker.values)]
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
                roles |= {group.values: "group" for group in groups[:1]}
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
    shared = sum(len(sayer) > 1 for sayer in sayers.values()) / len(sayers)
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
