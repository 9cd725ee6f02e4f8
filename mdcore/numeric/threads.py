"""Threads for chains, arranged so that no result depends on the number of cores."""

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

# Below this many cells a chain is mostly Python, and threads only fight for the GIL.
_WORTH_THREADS = 50_000

_guard = threading.Lock()
_limit = ExitStack()
_users = 0
_is_alone = ContextVar("is_alone", default=False)


@cache
def _controller() -> Any:
    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit is process-wide, so it lifts only when the last caller leaves."""
    global _users
    with _guard:
        if _users == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _guard:
            _users -= 1
            if _users == 0:
                _limit.close()


@contextmanager
def one_thread() -> Iterator[None]:
    """For work that is already spread over the cores in some other way."""
    token = _is_alone.set(True)
    try:
        with single_threaded_blas():
            yield
    finally:
        _is_alone.reset(token)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(work: Callable[[_T], _R], items: Sequence[_T], cells: int) -> list[_R]:
    """`work` on every item, in order. `cells` is the size of one item's work."""
    workers = min(usable_cores(), len(items))
    if workers < 2 or cells < _WORTH_THREADS or _is_alone.get():
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(workers, initializer=_is_alone.set, initargs=(True,))
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
