"""Stopping work that outlasts its time."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

CAN_STOP = hasattr(signal, "setitimer")


class OutOfTime(BaseException):
    """Not an `Exception`, so that nothing takes it for the job's own failure."""


@contextmanager
def within(seconds: float) -> Iterator[None]:
    """Raise `OutOfTime` in the block after so long. Without Unix's timers, the block runs on."""
    if seconds <= 0:
        raise OutOfTime
    if not CAN_STOP or threading.current_thread() is not threading.main_thread():
        yield
        return

    late = threading.Event()

    def stop(*_: object) -> None:
        late.set()
        raise OutOfTime

    before = signal.signal(signal.SIGALRM, stop)
    # Again and again, as it is lost if it falls within a destructor.
    signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8), 5)
    try:
        yield
    except Exception:
        # Compiled code reports the interruption as an error of its own.
        if late.is_set():
            raise OutOfTime from None
        raise
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
