"""How much audio one utterance may be, and the span of a file that is asked for."""

from sorilab.runtime.errors import UserError

MOST_SECONDS = 600
MOST_CHANNELS = 64
LOWEST_RATE, HIGHEST_RATE = 2_000, 384_000
MOST_UNPACKED_SAMPLES = 2**28
"""Over all channels, for compressed audio: a few kilobytes of it can fill any memory."""
SPAN_SLACK_SECONDS = 0.02
"""Tables round their times, so a span may overshoot its file by this much."""


def truncated(name: object) -> UserError:
    return UserError(f"{name}: truncated, it ends before its header says; copy it again")


def too_large(name: object) -> UserError:
    return UserError(f"{name}: unpacks past the limit of samples; cut it, or lower its rate")


def check_limits(name: str, samples: int, channels: int, rate: int, whole: bool = True) -> None:
    """Unless `whole`, these are only the samples so far."""
    if samples <= 0:
        raise UserError(f"{name}: empty, it holds no samples; copy or record it again")
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise UserError(
            f"{name}: its rate, {rate} Hz, is outside the limit of {LOWEST_RATE} to "
            f"{HIGHEST_RATE} Hz; resample it"
        )
    if channels > MOST_CHANNELS:
        raise UserError(
            f"{name}: {channels} channels, past the limit of {MOST_CHANNELS}; keep fewer"
        )
    if samples > MOST_SECONDS * rate:
        length = f"{samples / rate:.0f} s long, " * whole
        raise UserError(
            f"{name}: {length}past the limit of {MOST_SECONDS} s for one "
            "utterance; cut it, or give spans with start and end"
        )
