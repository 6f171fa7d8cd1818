"""Sharing a large corpus between processes.

Opening a short clip is mostly Python, which threads can only take turns at. Processes take seconds
to start, so they serve only where there are many thousands.
"""

import logging
import signal
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial
from typing import TypeVar

from sorilab.terminal import log
from sorilab.threads import chunked, map_threads, thread_count

Item = TypeVar("Item")
Result = TypeVar("Result")
ITEMS_PER_PROCESS = 10_000
# One that computes features imports torch, and takes some hundred megabytes.
_MOST_PROCESSES = 8
_ITEMS_PER_BATCH, _BATCHES_PER_MESSAGE = 32, 8
# So that they do not outlive a run that was killed.
_IDLE_SECONDS = 60


def for_batches(
    work: Callable[[Sequence[Item]], Result],
    items: Sequence[Item],
    receive: Callable[[Sequence[Item], Result], object],
    in_processes: bool = True,
) -> None:
    """Call `receive(batch, work(batch))` for each batch of the items, in any order and thread.

    `in_processes` allows `work` to run elsewhere, on copies. The batches are the same either way.
    """
    waiting = chunked(items, _ITEMS_PER_BATCH)
    count = min(thread_count(), len(items) // ITEMS_PER_PROCESS, _MOST_PROCESSES)
    if in_processes and count > 1:
        waiting = waiting[_through_processes(work, waiting, receive, count) :]
    map_threads(lambda batch: receive(batch, work(batch)), waiting)


def are_shipped(values: Iterable[object]) -> bool:
    """A user's own class may rest on what only this process has, so it must stay here."""
    return all(each.__module__.startswith("sorilab.") for each in set(map(type, values)))


def _through_processes(
    work: Callable[[Sequence[Item]], Result],
    batches: Sequence[Sequence[Item]],
    receive: Callable[[Sequence[Item], Result], object],
    count: int,
) -> int:
    """Returns how many batches were done."""
    # Unlike Python's own, this pool does not run the user's script again in each process.
    from joblib.externals.loky import ProcessPoolExecutor

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = ProcessPoolExecutor(count, timeout=_IDLE_SECONDS, initializer=_prepare, env=one_thread)
    done, shown = 0, set()
    try:
        found = pool.map(partial(_with_warnings, work), batches, chunksize=_BATCHES_PER_MESSAGE)
        for result, warnings in found:
            for warning in warnings:
                if warning not in shown:
                    shown.add(warning)
                    log.warning("%s", warning)
            receive(batches[done], result)
            done += 1
    except BrokenExecutor:
        log.warning("A helping process stopped, perhaps for lack of memory; going on without them.")
    finally:
        pool.shutdown(kill_workers=done < len(batches))
    return done


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def _prepare() -> None:
    # Ctrl-C reaches them all, and it is the run that answers it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _with_warnings(work: Callable[[Item], Result], batch: Item) -> tuple[Result, list[str]]:
    log.addHandler(warnings := _Warnings())
    try:
        return work(batch), warnings.messages
    finally:
        log.removeHandler(warnings)
