"""The classes of clips that are none of the words: silence, noise, other speech."""

NONE = "(none)"
"""What tables call them all."""
_OPENING = "(none:"


def none_class(kind: str) -> str:
    """Models learn each kind as a class of its own.

    >>> none_class("_Background noise_"), is_none(none_class("x")), is_none("none")
    ('(none:background_noise)', True, False)
    """
    return f"{_OPENING}{'_'.join(kind.strip('_').lower().split())})"


def is_none(text: str) -> bool:
    return text.startswith(_OPENING)


OTHER = none_class("other")
"""All that a spotter hears besides its phrases."""
