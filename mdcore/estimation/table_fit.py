"""The categorical models of a table, in the table's own names and levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import polars as pl

from mdcore.data.columns import read_table
from mdcore.data.encoding import CategoryCodec
from mdcore.data.expressions import Expression
from mdcore.data.frames import read_frame
from mdcore.data.frequencies import split_counts
from mdcore.errors import InputError, require_columns
from mdcore.estimation.contingency import Contingency, tabulate
from mdcore.estimation.lattice_model import Lattice
from mdcore.estimation.loglinear_model import (
    FitTest,
    LogLinear,
    Margins,
    against_saturated,
    margins_in_words,
    two_way,
)
from mdcore.numeric.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class TableFit:
    """`cells` has a row for each combination of levels, and `probabilities` one value for each.

    `test` is G² against the saturated model. `draws` is draws × cells from the posterior.
    `trace` is the observed log-likelihood at each iteration, and `independences` is what a
    lattice model assumes.
    """

    cells: pl.DataFrame
    probabilities: Floats
    test: FitTest
    draws: Floats
    converged: bool = True
    trace: tuple[float, ...] = ()
    independences: tuple[str, ...] = ()


def all_cells(labels: Sequence[pl.Series]) -> pl.DataFrame:
    places = np.indices([len(levels) for levels in labels]).reshape(len(labels), -1)
    return pl.DataFrame([levels[place] for levels, place in zip(labels, places, strict=True)])


def possible_cells(cells: pl.DataFrame, conditions: Sequence[str]) -> Bools:
    possible = np.ones(cells.height, dtype=bool)
    for condition in conditions:
        possible &= ~Expression(condition, "`structural_zeros`").holds(cells).to_numpy()
    return possible


def margins_by_axis(asked: Sequence[Sequence[str]], names: Sequence[str]) -> Margins:
    """A column in no margin is independent of the rest."""
    if not asked:
        return two_way(len(names))
    require_columns([name for margin in asked for name in margin], names, "`margins`")
    margins = [sorted({names.index(name) for name in margin}) for margin in asked if margin]
    return margins + [[a] for a in range(len(names)) if all(a not in m for m in margins)]


def _read(
    frame: Any, columns: Sequence[str] | None, count: str | None
) -> tuple[Contingency, pl.DataFrame]:
    given = read_frame(frame)
    frame = given.frame
    counts: Ints | None = None
    if count is not None:
        frame, counts = split_counts(frame, count)
        frame, counts = frame.filter(counts > 0), counts[counts > 0]
    own = [name for name in given.own_columns if name != count]
    names = list((own or frame.columns) if columns is None else columns)
    table = read_table(frame, {name: {"role": "category"} for name in names}, (), given.index_roles)
    chosen = [table.columns[name] for name in names]
    if not chosen or any(column.observed.is_empty() for column in chosen):
        raise InputError("Every column needs an observed value. Name those that do in `columns`.")
    codecs = [CategoryCodec(column, column.usable) for column in chosen]
    codes = np.column_stack([np.nan_to_num(c.variable().values, nan=-1) for c in codecs])
    labels = [codec.labels.alias(name) for codec, name in zip(codecs, names, strict=True)]
    return tabulate(codes.astype(np.int64), list(map(len, labels)), counts), all_cells(labels)


def fit_loglinear(
    frame: Any,
    columns: Sequence[str] | None = None,
    *,
    count: str | None = None,
    margins: Sequence[Sequence[str]] | Literal["saturated"] = (),
    structural_zeros: Sequence[str] = (),
    draws: int = 0,
    prior: float | None = None,
    burn_in: int = 1000,
    thin: int = 1,
    seed: int | None = None,
    tolerance: float = 1e-10,
    max_iterations: int = 5000,
) -> TableFit:
    """Fit a log-linear model by ECM, and sample its posterior by Bayesian IPF if `draws` is set.

    Rows are units, or cells with their number in the column `count`. `margins` names the model, by
    default all two-way associations. `structural_zeros` are SQL conditions for impossible cells.
    `prior` is the Dirichlet count for each cell, by default 1 over all cells.
    """
    if draws < 0 or thin < 1 or burn_in < 0 or not (prior is None or prior > 0):
        raise InputError("Pass draws and burn_in of 0 or more, and thin and prior above 0.")
    table, cells = _read(frame, columns, count)
    axes = margins_by_axis([cells.columns] if margins == "saturated" else margins, cells.columns)
    model = LogLinear(table, axes, possible_cells(cells, structural_zeros))
    fit = model.fit(0, tolerance, max_iterations)
    words = margins_in_words(axes, cells.columns)
    test = against_saturated(table, fit.parameters, model.free_parameters, model.possible, words)
    kept, rng, prior = [], np.random.default_rng(seed), model.prior_for(prior)
    if draws:
        current = model.fit(prior, 1e-6, max_iterations).parameters
        for step in range(1 - burn_in, draws * thin + 1):
            current = model.augment(current, prior, rng)
            if step > 0 and step % thin == 0:
                kept.append(current)
    sample = np.reshape(kept, (draws, table.size))
    return TableFit(cells, fit.parameters, test, sample, fit.converged, fit.trace)


def fit_lattice(
    frame: Any,
    columns: Sequence[str] | None = None,
    *,
    count: str | None = None,
    draws: int = 0,
    prior: float | None = None,
    seed: int | None = None,
) -> TableFit:
    """Fit the lattice conditional independence model that the pattern of gaps implies."""
    table, cells = _read(frame, columns, count)
    model, rng = Lattice(table), np.random.default_rng(seed)
    sample = np.reshape([model.draw(prior, rng) for _ in range(draws)], (draws, table.size))
    stated = tuple(model.independences(cells.columns))
    return TableFit(
        cells, model.estimate(), lattice_test(model, stated), sample, independences=stated
    )


def lattice_test(model: Lattice, independences: Sequence[str]) -> FitTest:
    table, words = model.table, "; ".join(independences) or "saturated"
    everywhere = np.ones(table.size, dtype=bool)
    return against_saturated(table, model.estimate(), model.free_parameters, everywhere, words)
