"""Running work in threads, in such a way that no result depends on the number of cores."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  Loads the BLAS that Numba calls, so that it is limited too.
from threadpoolctl import ThreadpoolController

_T = TypeVar("_T")
_R = TypeVar("_R")

# Below this many cells the time goes to Python code, which threads cannot run in parallel.
_WORTH_THREADS = 50_000

_guard = threading.Lock()
_limit = ExitStack()
_limit_holders = 0
_stays_in_one_thread = ContextVar("is_alone", default=False)


@cache
def _controller() -> Any:
    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep the linear algebra library to one thread, so that its rounding is repeatable.

    The limit applies to the whole process, so it is lifted only when the last caller leaves.
    """
    global _limit_holders
    with _guard:
        if _limit_holders == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _limit_holders += 1
    try:
        yield
    finally:
        with _guard:
            _limit_holders -= 1
            if _limit_holders == 0:
                _limit.close()


@contextmanager
def one_thread() -> Iterator[None]:
    """Start no threads inside this block, because the caller already spreads work over cores."""
    token = _stays_in_one_thread.set(True)
    try:
        with single_threaded_blas():
            yield
    finally:
        _stays_in_one_thread.reset(token)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(work: Callable[[_T], _R], items: Sequence[_T], cells: int) -> list[_R]:
    """Apply `work` to every item, and return the results in order.

    `cells` is the size of one item's work. Small work is done without threads.
    """
    workers = min(usable_cores(), len(items))
    if workers < 2 or cells < _WORTH_THREADS or _stays_in_one_thread.get():
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(workers, initializer=_stays_in_one_thread.set, initargs=(True,))
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
