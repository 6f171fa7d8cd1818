"""Cutting a folder's file names into columns, with the text that stands between them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

# From the finest cut to the coarsest: a word or a name may itself hold a hyphen or a space.
_SEPARATORS = ("_-. ", "_-", "_", "-")
_RUN = re.compile(r"\d+|\D+")
_MOST_LETTERS_FOR_TAKES = 6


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
    depth = Counter(each.count("/") for each in stems).most_common(1)[0][0]
    stems = [each for each in stems if each.count("/") == depth]
    tried = []
    for cut_folders in (False, True):
        for separators in _SEPARATORS:
            rows = [_pieces(each, separators, cut_folders) for each in stems]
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
        heads, letters = zip(*((x[:-1], x[-1]) for x in last.values), strict=True)
        few = 1 < len(set(letters)) <= _MOST_LETTERS_FOR_TAKES
        if few and len(set(heads)) < 0.75 * len(set(last.values)):
            yield [*cut[:-1], Column(heads, False), Column(letters, False, "letter")]


def _runs(column: Column, columns: set[tuple[str, ...]]) -> Cut:
    rows = [_RUN.findall(each) for each in column.values]
    if len({(len(row), row[0].isdigit()) for row in rows}) > 1 or len(rows[0]) == 1:
        return _around_a_repeat(column, columns)
    parts = list(zip(*rows, strict=True))
    varying = [each for each in parts if len(set(each)) > 1]
    # `s01` is a name, whole.
    is_name = column.is_folder and len(parts) == 2 and len(set(column.values)) < len(rows) / 2
    if not varying or (len(varying) == 1 and varying[0] not in columns) or is_name:
        return _around_a_repeat(column, columns)
    if not all(x[0].isalnum() and x[-1].isalnum() for each in varying for x in each):
        return [column]
    is_pair = len(parts) == 2 == len(varying)
    if is_pair and len(set(column.values)) < 1.5 * max(len(set(each)) for each in parts):
        return [column]
    return [
        Column(each, column.is_folder, "digits" * each[0].isdigit()) if each in varying else each[0]
        for each in parts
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
