"""The result of an imputation: the source frame, and the fills that complete it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np
import polars as pl

from mdcore.displayable import Displayable
from mdcore.errors import InputError
from mdcore.estimation.loglinear_model import FitTest
from mdcore.events import Event
from mdcore.imputation.method_choice import Trial
from mdcore.numeric.arrays import Bools, Ints, united
from mdcore.options import ColumnOptions, ImputeOptions, Role
from mdcore.structure.findings import Structure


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
class Fills:
    """One column's filled cells. Rows count from 0; the tuples have an entry an imputation.

    `left` is the gaps of a derived column for which its expression gives no value. `deduced` has,
    by a rule's text, those of `rows` whose value that rule fixes; the others were drawn. A value
    is null in an imputation where other fills make the column not applicable. A donor is -1 for a
    value that a rule gave, or changed.
    """

    rows: Ints
    values: tuple[pl.Series, ...]
    donors: tuple[Ints, ...] | None = None
    left: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    deduced: Mapping[str, Ints] = field(default_factory=dict)

    def applied(self, series: pl.Series, index: int) -> pl.Series:
        return with_cells(series, self.rows, self.values[index])

    def renumbered(self, numbers: Ints) -> "Fills":
        """With each row i as row `numbers[i]`."""
        order = np.argsort(numbers[self.rows])
        donors = self.donors and tuple(np.where(d < 0, d, numbers[d])[order] for d in self.donors)
        values = tuple(values[order] for values in self.values)
        left, deduced = np.sort(numbers[self.left]), renumbered_rows(self.deduced, numbers)
        return Fills(numbers[self.rows[order]], values, donors, left, deduced)

    @property
    def is_deduced(self) -> Bools:
        """For each of `rows`."""
        return np.isin(self.rows, np.concatenate([self.rows[:0], *self.deduced.values()]))

    def only(self, kept: Bools) -> "Fills":
        rows = self.rows[kept]
        deduced = {text: own[np.isin(own, rows)] for text, own in self.deduced.items()}
        return Fills(
            rows,
            tuple(values[np.flatnonzero(kept)] for values in self.values),
            self.donors and tuple(donors[kept] for donors in self.donors),
            self.left,
            {text: own for text, own in deduced.items() if len(own)},
        )

    def joined(self, other: "Fills | None") -> "Fills":
        if other is None:
            return self
        rows = np.concatenate([self.rows, other.rows])
        order, pairs = np.argsort(rows, kind="stable"), zip(self.values, other.values, strict=True)
        values = tuple(pl.concat([a.alias(b.name), b])[order] for a, b in pairs)
        donors = None
        if self.donors or other.donors:
            both = zip(self._donors_or_none(), other._donors_or_none(), strict=True)
            donors = tuple(np.append(a, b)[order] for a, b in both)
        left, deduced = (
            united([self.left, other.left]),
            merged_rows([self.deduced, other.deduced]),
        )
        return Fills(rows[order], values, donors, left, deduced)

    def _donors_or_none(self) -> tuple[Ints, ...]:
        return self.donors or (np.full(len(self.rows), -1),) * len(self.values)


def renumbered_rows(by_rule: Mapping[str, Ints], numbers: Ints) -> dict[str, Ints]:
    return {text: np.sort(numbers[rows]) for text, rows in by_rule.items()}


def merged_rows(parts: Iterable[Mapping[str, Ints]]) -> dict[str, Ints]:
    """No two parts have the same row under one rule."""
    by_rule: dict[str, list[Ints]] = {}
    for part in parts:
        for text, rows in part.items():
            by_rule.setdefault(text, []).append(rows)
    return {text: np.sort(np.concatenate(rows), kind="stable") for text, rows in by_rule.items()}


@dataclass(frozen=True)
class ImputedColumn:
    """What was done with a column. `reason` explains the role, and so any gap that is left."""

    name: str
    role: Role
    reason: str
    model: str | None
    missing: int
    filled: int
    deduced: int = 0  # Of those filled.


@dataclass(frozen=True)
class Imputed(Displayable):
    """m completed versions of a table. Iterating gives each of them as a Polars frame.

    Attributes:
        method: The method that filled the gaps.
        reason: Why that method was chosen.
        m: How many completed tables there are.
        seed: The seed that repeats the fills.
        columns: For each column: its role, its model, and how many gaps it had and were filled.
        events: Every automatic repair and warning.
        converged: False if an iterative fit had not settled. An event then gives the remedy.
        settings: Numbers that the method worked out for itself, such as the sweeps that it ran.
        traces: For a method that runs chains, each column's mean at every step.
        source: The table as it was given.
        fills: By column, the rows that were filled, counted from 0, and their m values.
        column_options: The options of every column.
        options: The options as resolved, naming the chosen method and the seed.
        fit_test: The G² test of a contingency table's model, or None for other methods.
        trial: The candidates' scores on hidden cells, or None if no trial was held.
        structure: The time, entities and rules that the fills respect, declared or learned.
        conflicts: By a rule's text, the rows in which no fill could keep it, counted from 0.

    Example:
        >>> import mdcore
        >>> imputed = mdcore.impute({"x": [1.5, 2.5, None, 8.0]}, "hotdeck", m=3)
        >>> isinstance(imputed, mdcore.Imputed), imputed.fills["x"].rows.tolist()
        (True, [2])
        >>> [table["x"].null_count() for table in imputed]
        [0, 0, 0]
    """

    _section = "imputed"

    method: str
    reason: str
    m: int
    seed: int
    columns: tuple[ImputedColumn, ...] = field(repr=False)
    events: tuple[Event, ...] = field(repr=False)
    converged: bool
    settings: Mapping[str, float] = field(repr=False)
    traces: tuple[Trace, ...] = field(repr=False)
    source: pl.DataFrame = field(repr=False)
    fills: Mapping[str, Fills] = field(repr=False)
    column_options: Mapping[str, ColumnOptions] = field(repr=False)
    options: ImputeOptions = field(repr=False)
    fit_test: FitTest | None = field(default=None, repr=False)
    trial: Trial | None = field(default=None, repr=False)
    structure: Structure = field(default_factory=Structure, repr=False)
    conflicts: Mapping[str, Ints] = field(default_factory=dict, repr=False)

    def completed(self, imputation: int) -> pl.DataFrame:
        """One completed table.

        Args:
            imputation: Its number, from 1 to m.

        Returns:
            The source with its gaps filled, in its own schema and row order.

        Raises:
            InputError: If there is no table of that number.

        Example:
            >>> import mdcore
            >>> mdcore.impute({"x": [1.5, 2.5, None, 8.0]}, "mean").completed(1)["x"].to_list()
            [1.5, 2.5, 4.0, 8.0]
        """
        if not 1 <= imputation <= self.m:
            raise InputError(f"There is no imputation {imputation}. Pass 1 to {self.m}.")
        return pl.DataFrame([completed_column(self, n, imputation) for n in self.source.columns])

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return (self.completed(imputation) for imputation in range(1, self.m + 1))


@dataclass(frozen=True)
class WithBestValues(Imputed):
    """The m imputations, and beside them one best value for each gap."""

    best: Mapping[str, Fills] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, draws: Imputed, best: Imputed) -> "WithBestValues":
        both = merged_rows([draws.conflicts, best.conflicts])
        conflicts = {text: united([rows]) for text, rows in both.items()}
        own = {f.name: getattr(draws, f.name) for f in fields(Imputed)}
        return replace(cls(**own), conflicts=conflicts, best=best.fills)


def renumbered(imputed: Imputed, numbers: Ints) -> Imputed:
    """With each row i of the fills and the conflicts as row `numbers[i]`."""
    if isinstance(imputed, WithBestValues):
        imputed = replace(imputed, best={n: c.renumbered(numbers) for n, c in imputed.best.items()})
    fills = {name: cells.renumbered(numbers) for name, cells in imputed.fills.items()}
    return replace(imputed, fills=fills, conflicts=renumbered_rows(imputed.conflicts, numbers))


def completed_column(imputed: Imputed, name: str, imputation: int) -> pl.Series:
    series = imputed.source.get_column(name)
    if (fills := imputed.fills.get(name)) is None:
        return series
    return fills.applied(series, imputation - 1)


def with_cells(series: pl.Series, rows: Ints, values: pl.Series) -> pl.Series:
    """A copy with some cells replaced. Gathering works for every type, and converts nothing."""
    picks = np.arange(len(series))
    picks[rows] = np.arange(len(series), len(series) + len(rows))
    return pl.concat([series.alias(""), values.alias("")]).gather(picks).alias(series.name)
