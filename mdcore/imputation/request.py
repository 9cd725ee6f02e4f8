"""What a method is asked to do with a table, and what it returns."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mdcore.data.columns import Table
from mdcore.data.expressions import Expression
from mdcore.data.ordering import dense_ranks
from mdcore.data.variables import Draw, Variable
from mdcore.estimation.loglinear_model import FitTest
from mdcore.events import Event, EventLog
from mdcore.imputation.context import Context, read_context, warn_of_unused_context
from mdcore.imputation.method_choice import Choice, Trial
from mdcore.imputation.result import Trace
from mdcore.numeric.arrays import Bools, Ints
from mdcore.numeric.threads import in_threads, single_threaded_blas
from mdcore.options import ImputeOptions

# Runs a function on each item in other processes, and gives the results in order.
Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
_T = TypeVar("_T")
_R = TypeVar("_R")


class Stream(IntEnum):
    """Each use of a seed has random numbers of its own."""

    WHOLE_TABLE = 0
    TRIAL = 1
    FITTING = 2
    PARTITION = 3
    SAVED_MODEL = 4
    NEW_ROWS = 5
    PREVIEW = 6


_SCORED_STREAMS = (Stream.WHOLE_TABLE, Stream.PARTITION)


def _ignore(*_: float) -> None:
    pass


@dataclass(frozen=True)
class Request:
    """The options, the random streams, and what the options say about each row."""

    options: ImputeOptions
    seed: np.random.SeedSequence
    events: EventLog
    progress: Callable[[float], None] = _ignore
    classes: Ints | None = None  # Each row's donor class, numbered in the classes' own order.
    order: Ints | None = None  # Each row's place under `order_by`.
    groups: Ints | None = None  # Each row's group under `by`.
    is_lent: Bools | None = None  # Rows of other partitions, which only serve as donors.
    shared: "SharedFit | None" = None
    remote: Spread | None = None
    context: Context | None = None  # If the rows' entities and times are to predict.
    holds_trial: bool = False  # Whether the method is to score its own models on hidden cells.

    @property
    def zeros(self) -> list[Expression]:
        return [Expression(text, "`structural_zeros`") for text in self.options.structural_zeros]

    @property
    def named_axes(self) -> list[str]:
        """The columns that the options put into a contingency table."""
        lists = (*self.options.margins, *(zero.columns for zero in self.zeros))
        return [name for names in lists for name in names]

    def for_rows(self, rows: Ints) -> "Request":
        by_row = {name: getattr(self, name) for name in ("classes", "order", "groups", "is_lent")}
        taken = {name: cells[rows] for name, cells in by_row.items() if cells is not None}
        return replace(self, **taken, context=self.context and self.context.take(rows))

    def for_draws(self) -> "Request":
        """Models must learn from draws, even if they are to give best values."""
        return replace(self, options=self.options.model_copy(update={"best_value": False}))

    def generators(self, count: int | None = None) -> list[np.random.Generator]:
        """Independent streams, by default one an imputation. Each call gives new ones."""
        return [np.random.default_rng(seed) for seed in self.seed.spawn(count or self.options.m)]

    def each(
        self,
        work: Callable[[_T, "Request", Callable[[], None]], _R],
        items: Sequence[_T],
        cells: int,
        ticks: int,
    ) -> list[_R]:
        """`work` on every item, in threads or on a cluster.

        `work` reports its progress by calling its third argument, `ticks` times in all.
        """
        if self.remote is None:
            tick = self.ticker(ticks * len(items))
            return in_threads(lambda item: work(item, self, tick), items, cells)
        bare, results = replace(self, events=EventLog(), progress=_ignore, remote=None), []
        for result, events in self.remote(partial(_with_events, work, bare), items):
            results.append(result)
            self.events.extend(events)
            self.progress(len(results) / len(items))
        return results

    def ticker(self, total: int) -> Callable[[], None]:
        """A function to call, from any thread, after each of `total` pieces of work."""
        done, guard = 0, threading.Lock()

        def tick() -> None:
            nonlocal done
            with guard:
                done += 1
                self.progress(min(done / total, 1.0))

        return tick


def _with_events(
    work: Callable[[_T, Request, Callable[[], None]], _R], request: Request, item: _T
) -> tuple[_R, tuple[Event, ...]]:
    with single_threaded_blas():
        return work(item, request, _ignore), request.events.freeze()


def make_request(
    table: Table,
    options: ImputeOptions,
    events: EventLog,
    stream: tuple[int, ...],
    choice: Choice | None = None,
) -> Request:
    def ranks(key: str) -> Ints | None:
        names = getattr(options, key)
        return dense_ranks(table.frame, names, f"`{key}`") if names else None

    if choice and not choice.uses_context:
        warn_of_unused_context(table, choice, events)
    order = ranks("order_by")
    return Request(
        options,
        np.random.SeedSequence(options.seed, spawn_key=stream),
        events,
        classes=ranks("classes"),
        order=None if order is None else np.argsort(np.argsort(order, kind="stable")),
        groups=ranks("by"),
        context=read_context(table, choice.structure) if choice and choice.uses_context else None,
        holds_trial=bool(choice and choice.trial_is_due) and stream[0] in _SCORED_STREAMS,
    )


@dataclass(frozen=True)
class Outcome:
    """A draw for every NaN of every variable. The caller keeps the cells that it wants."""

    imputations: list[dict[str, Draw]]  # By variable name.
    models: dict[str, str]  # The name of the model that filled each variable.
    converged: bool = True
    traces: tuple[Trace, ...] = ()
    settings: dict[str, float] = field(default_factory=dict)  # Defaults, as resolved.
    fit_test: FitTest | None = None
    trial: Trial | None = None


@dataclass(frozen=True)
class SharedFit:
    """Parameters drawn from all of a table's partitions. Each family of methods adds its own."""

    outcome: Outcome  # Says how the fit went.


def incomplete(variables: Sequence[Variable]) -> list[Variable]:
    return [variable for variable in variables if len(variable.missing)]
