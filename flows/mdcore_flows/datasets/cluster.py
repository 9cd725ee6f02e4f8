"""Spreading work over a Dask cluster: through Prefect's task runner in a flow, or else directly."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from mdcore.backend import Spread
from mdcore_connectors import WarehouseError
from mdcore_flows.job.credentials import resolve

_IN_FLIGHT = 64
_CONNECT_SECONDS = 20
_POLL_SECONDS = 1


def _run_part(part: bytes) -> Any:
    """It travels as bytes, so that neither Prefect nor Dask looks inside."""
    import cloudpickle

    work, item = cloudpickle.loads(part)
    return work(item)


def _in_a_flow() -> bool:
    if "prefect" not in sys.modules:
        return False
    from prefect.context import FlowRunContext

    return FlowRunContext.get() is not None


@contextmanager
def cluster_at(address: str | None, waiting: Callable[[bool], None]) -> Iterator[Spread | None]:
    """Results come back in order. Dask runs a part again if its worker dies.

    While a result is awaited, `waiting` is told whether the cluster has workers. It may raise.
    """
    if address is None:
        yield None
        return
    import cloudpickle
    import distributed

    connect: Any = distributed.Client
    resolved = resolve(address)
    with ExitStack() as stack:
        try:
            client = stack.enter_context(
                connect(resolved, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise WarehouseError(
                f"The Dask scheduler does not answer ({error}). Start it, or leave `cluster` out.",
                transient=True,
            ) from None
        submit = (
            _as_prefect_tasks(address, stack)
            if _in_a_flow()
            else (lambda part: client.submit(_run_part, part, pure=False))
        )

        def result_of(future: Any) -> Any:
            plain = getattr(future, "wrapped_future", future)  # Prefect wraps Dask's.
            while not plain.done():
                with suppress(TimeoutError):
                    plain.exception(timeout=_POLL_SECONDS)
                waiting(plain.done() or bool(client.nthreads()))
            return future.result()

        def spread(work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
            running: deque[Any] = deque()
            most = min(2 * max(sum(client.nthreads().values()), 1), _IN_FLIGHT)
            for item in items:
                running.append(submit(cloudpickle.dumps((work, item))))
                if len(running) > most:
                    yield result_of(running.popleft())
            while running:
                yield result_of(running.popleft())

        yield spread


def _as_prefect_tasks(address: str, stack: ExitStack) -> Callable[[bytes], Any]:
    from prefect import task
    from prefect.cache_policies import NO_CACHE
    from prefect_dask.task_runners import DaskTaskRunner

    runner: Any = stack.enter_context(DaskTaskRunner(address=resolve(address)))
    part_task = task(name="part", cache_policy=NO_CACHE, persist_result=False)(_run_part)
    return lambda part: runner.submit(part_task, {"part": part})
