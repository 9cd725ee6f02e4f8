"""What every imputation method takes and returns.

A method fills every NaN of every variable. The caller keeps the cells that it wants.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from mdcore.events import EventLog
from mdcore.models.loglinear import FitTest
from mdcore.numeric.arrays import Ints
from mdcore.options import ImputeOptions, Method
from mdcore.table.expressions import Expression
from mdcore.table.variables import Draw, Variable


@dataclass(frozen=True)
class Trace:
    """A column's mean at each step of each chain: of its fills in `mice`, else of its model.

    Under `loglinear` it is the share of the commonest level.
    """

    column: str
    chains: tuple[tuple[float, ...], ...]
    r_hat: float | None = None
    autocorrelation: tuple[float, ...] = ()  # From lag 0.


@dataclass(frozen=True)
class Choice:
    method: Method
    reason: str

    def applied(self, options: ImputeOptions) -> ImputeOptions:
        return options.model_copy(update={"method": self.method})


@dataclass(frozen=True)
class Request:
    options: ImputeOptions
    seed: np.random.SeedSequence
    events: EventLog
    progress: Callable[[float], None] = lambda share: None
    classes: Ints | None = None  # Each row's donor class, numbered in the classes' own order.
    order: Ints | None = None  # Each row's place under `order_by`.
    groups: Ints | None = None  # Each row's group under `by`.

    @property
    def zeros(self) -> list[Expression]:
        return [Expression(text, "`structural_zeros`") for text in self.options.structural_zeros]

    def generators(self, count: int | None = None) -> list[np.random.Generator]:
        """Independent streams, by default one an imputation. Each call gives new ones."""
        return [np.random.default_rng(seed) for seed in self.seed.spawn(count or self.options.m)]

    def ticker(self, total: int) -> Callable[[], None]:
        """A function to call, from any thread, after each of `total` pieces of work."""
        done, guard = 0, threading.Lock()

        def tick() -> None:
            nonlocal done
            with guard:
                done += 1
                self.progress(min(done / total, 1.0))

        return tick


@dataclass(frozen=True)
class Outcome:
    imputations: list[dict[str, Draw]]  # By variable name.
    models: dict[str, str]
    converged: bool = True
    traces: tuple[Trace, ...] = ()
    settings: dict[str, float] = field(default_factory=dict)  # Defaults, as resolved.
    fit_test: FitTest | None = None


Imputer = Callable[[Sequence[Variable], Request], Outcome]


def incomplete(variables: Sequence[Variable]) -> list[Variable]:
    return [variable for variable in variables if len(variable.missing)]
