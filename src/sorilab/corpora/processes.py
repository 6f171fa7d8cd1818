"""Sharing a large corpus between processes.

Opening a short clip is mostly Python, which threads can only take turns at. Processes take seconds
to start, so they serve only where there are many thousands.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from sorilab.runtime.threads import chunked, map_threads, thread_count

Item = TypeVar("Item")
Result = TypeVar("Result")
ITEMS_PER_PROCESS = 10_000
# One that computes features imports torch, and takes some hundred megabytes.
_MOST_PROCESSES = 8
_ITEMS_PER_BATCH = 32


def for_batches(
    work: Callable[[Sequence[Item]], Result],
    items: Sequence[Item],
    receive: Callable[[Sequence[Item], Result], object],
    in_processes: bool = True,
) -> None:
    """Call `receive(batch, work(batch))` for each batch of the items, in any order and thread.

    `in_processes` allows `work` to run elsewhere, on copies. The batches are the same either way.
    """
    batches = chunked(items, _ITEMS_PER_BATCH)
    count = min(thread_count(), len(items) // ITEMS_PER_PROCESS, _MOST_PROCESSES)
    if not in_processes or count < 2:
        map_threads(lambda batch: receive(batch, work(batch)), batches)
        return
    import joblib

    with joblib.parallel_config("loky", n_jobs=count, inner_max_num_threads=1):
        results = joblib.Parallel(return_as="generator")(map(joblib.delayed(work), batches))
        for batch, result in zip(batches, results, strict=True):
            receive(batch, result)


def are_shipped(values: Iterable[object]) -> bool:
    """A user's own class may rest on what only this process has, so it must stay here."""
    return all(kind.__module__.startswith("sorilab.") for kind in set(map(type, values)))
