"""What the values in one part of a folder's names look like."""

import re
from collections.abc import Iterable

from sorilab.corpora.corpus import SPLIT_NAMES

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


def look_of(written: Iterable[str], prefix: str = "") -> str:
    """`prefix` stands before each of them.

    >>> look_of(["yes", "no"]), look_of(["1", "2"], "S"), look_of(["1", "2"])
    ('words', 'speaker', 'number')
    """
    values = set(written)
    if all(each.lower() in SPLIT_NAMES for each in values):
        return "split"
    if 2 * sum(each.lower() in _WORDS for each in values) >= len(values):
        return "words"
    if 4 * sum(each.lower() in _NAMES for each in values) >= len(values):
        return "names"
    for whole in ({prefix + each for each in values}, values):
        for look, shape in _LOOKS.items():
            fits = sum(shape.fullmatch(each) is not None for each in whole) >= 0.8 * len(whole)
            if fits and look == "number":
                if values >= set("0123456789") and len(values) <= 11:
                    return "digits"
                return "long number" if min(map(len, values)) > 2 and len(values) > 20 else look
            if fits and (look != "code" or whole == values):
                return look
    return "other"
