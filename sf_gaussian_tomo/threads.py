"""Uses all cores for independent tasks, with results that do not depend on how many there are."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import islice
from typing import Any, TypeVar

import numpy as np

_MOST_THREADS = 4
# For smaller tasks, threads cost more than they save.
_LEAST_NUMBERS = 30_000
_Item = TypeVar("_Item")
_Done = TypeVar("_Done")
_Other = TypeVar("_Other")


def in_order(
    work: Callable[[_Item], _Done], items: Iterable[_Item], numbers: float = math.inf
) -> Generator[tuple[_Item, _Done], None, None]:
    """Each item with its result. Unlike `Executor.map` it reads only a little ahead, so memory stays flat.

    Items that each hold few `numbers` are worked on in this thread, and none is read ahead.
    """
    if numbers <= _LEAST_NUMBERS:
        yield from ((item, work(item)) for item in items)
        return
    # Once glibc has freed one large block it keeps smaller ones, instead of faulting in new pages for every task.
    np.empty(30 << 20, np.uint8)
    threads, waiting = min(_MOST_THREADS, os.cpu_count() or 1), iter(items)
    pending: deque[tuple[_Item, Future[_Done]]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        while True:
            pending.extend((item, pool.submit(work, item)) for item in islice(waiting, 2 * threads - len(pending)))
            if not pending:
                return
            item, future = pending.popleft()
            yield item, future.result()


def side_by_side(first: Callable[[], _Done], second: Callable[[], _Other], numbers: int) -> tuple[_Done, _Other]:
    """The results of two tasks, which run at once if they work on many `numbers`."""
    if numbers <= _LEAST_NUMBERS:
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(second)
        return first(), other.result()


class _OneBlasThread:
    """Counts its users, so that runs in several threads leave the setting as they found it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        """The library's own threads would fight ours, and round its sums differently for each number of them."""
        with self._lock:
            if not self._users:
                self._limit.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.close()


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be found.
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


one_blas_thread = _OneBlasThread()
