"""Which of the page's sessions are fit to be held out as a test."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from sorilab.corpora.corpus import is_named_none
from sorilab.ordering import natural_key

_RECORDED_HERE = re.compile(r"takes/\d{8}-\d{6}-\w{6}\.\w+$")
_LEAST_COVERED = 0.75


def joined_sessions(rows: Sequence[dict[str, str]]) -> dict[tuple[str, str], str]:
    """By speaker and session, another session that it is to count as.

    A speaker's last session is the test, and a few corrections or a new word would make a poor
    one. Such a session joins their first, which is trained on. The user's own are left alone.
    """
    speakers: dict[str, dict[str, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))
    given = {
        (x.get("speaker", ""), x.get("session", ""))
        for x in rows
        if not _RECORDED_HERE.search(x["path"])
    }
    for each in rows:
        text = each.get("text") or each.get("label", "")
        speakers[each.get("speaker", "")][each.get("session", "")][text] += 1
    joined = {}
    for speaker, sessions in speakers.items():
        words = {
            key: Counter({k: n for k, n in x.items() if not is_named_none(k)})
            for key, x in sessions.items()
        }
        longest, names = max(words.values(), key=Counter.total), sorted(words, key=natural_key)
        whole = [x for x in names if (speaker, x) in given or _is_like(words[x], longest)]
        for name in names:
            is_new = any(
                all(word not in words[x] for x in names if x != name) for word in words[name]
            )
            if name != whole[0] and (speaker, name) not in given and (name not in whole or is_new):
                joined[speaker, name] = whole[0]
    return joined


def _is_like(words: Counter[str], longest: Counter[str]) -> bool:
    covered = sum(longest[word] for word in words)
    return 2 * words.total() >= longest.total() and covered >= _LEAST_COVERED * longest.total()
