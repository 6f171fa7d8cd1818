"""The one exception that means the user's input, not the program, is at fault."""

from collections.abc import Sequence

_MOST_PROBLEMS_SHOWN = 50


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
