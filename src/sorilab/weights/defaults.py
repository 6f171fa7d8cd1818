"""Which encoder a default can have on this machine. Asking imports no torch."""

from collections.abc import Callable

from sorilab.terminal import log
from sorilab.weights import hub
from sorilab.weights.digests import Unavailable
from sorilab.weights.files import CAMPPLUS, SPEECH_EMBEDDING

_FETCH: dict[str, Callable[[], object]] = {
    "whisper": lambda: hub.checkpoint_folder(hub.WHISPER),
    "campplus": CAMPPLUS.path,
    "speech_embedding": SPEECH_EMBEDDING.path,
}


def encoders_for(words: bool) -> tuple[str, ...]:
    """From the best."""
    return ("whisper", "speech_embedding") if words else ("campplus", "whisper")


def is_available(encoder: str, quiet: bool = False) -> bool:
    """It is downloaded if need be. Unless `quiet`, the user is told why it is left out."""
    try:
        _FETCH[encoder]()
    except Unavailable as error:
        if not quiet:
            log.warning("Going on without the encoder %s. %s", encoder, error)
        return False
    return True


def best_available(words: bool) -> str | None:
    best, other = encoders_for(words)
    if is_available(best):
        return best
    return other if is_available(other, quiet=True) else None
