"""The one exception that means the user's input, not the program, is at fault."""

import re
from collections import defaultdict
from collections.abc import Sequence

_MOST_PROBLEMS_SHOWN = 50
EXAMPLES = 3
# What differs between problems of one kind: quoted text, places, paths, names and numbers.
_PARTICULARS = re.compile(r"'[^']*'|\[[^\]]*\]|\S*[\d/]\S*|\S+\.\w+")


class UserError(Exception):
    """A mistake in a command, setting or file. The message names the cause and the cure."""


def refuse_if_any(problems: Sequence[str], heading: str, cure: str = "") -> None:
    """Raise one `UserError` that lists the problems, if there are any."""
    if not problems:
        return
    lines = [f"{heading}:", *(f"  - {problem}" for problem in problems[:_MOST_PROBLEMS_SHOWN])]
    if len(problems) > _MOST_PROBLEMS_SHOWN:
        lines.append(f"  and {len(problems) - _MOST_PROBLEMS_SHOWN} more")
    raise UserError("\n".join([*lines, cure]).rstrip())


def by_kind(problems: Sequence[str]) -> list[str]:
    """One line for each kind of which there are many: a count, and three examples.

    >>> by_kind([f"{n}.wav: silent" for n in range(5)] + ["a.wav: empty"])
    ['5 times: silent. For example 0.wav, 1.wav, 2.wav', 'a.wav: empty']
    """
    kinds = defaultdict(list)
    for problem in problems:
        kinds[_PARTICULARS.sub("", problem.rpartition(": ")[2])].append(problem)
    lines = []
    for own in kinds.values():
        places, _, causes = zip(*(each.rpartition(": ") for each in own[:EXAMPLES]), strict=True)
        if len(own) <= EXAMPLES:
            lines += own
        elif len(set(causes)) == 1:
            lines.append(f"{len(own)} times: {causes[0]}. For example {', '.join(places)}")
        else:
            lines.append(f"{len(own)} of one kind. For example {' | '.join(own[:EXAMPLES])}")
    return lines


def some_of(names: Sequence[object]) -> str:
    """The first three, and how many more there are."""
    more = f" and {len(names) - EXAMPLES} more" * (len(names) > EXAMPLES)
    return ", ".join(map(str, names[:EXAMPLES])) + more


def needs_the_whole(purpose: str) -> UserError:
    return UserError(
        f"{purpose} needs the whole of sorilab. This is sorilab-runtime, for exported files."
    )
