"""Estimating the share of each combination of categories, without filling the gaps."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from mdcore.errors import InputError
from mdcore.estimation.lattice_model import Lattice
from mdcore.estimation.loglinear_model import LogLinear, against_saturated, margins_in_words
from mdcore.estimation.table_fit import (
    TableFit,
    lattice_test,
    margins_by_axis,
    possible_cells,
    read_contingency,
)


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
    table, cells = read_contingency(frame, columns, count)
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
    table, cells = read_contingency(frame, columns, count)
    model, rng = Lattice(table), np.random.default_rng(seed)
    sample = np.reshape([model.draw(prior, rng) for _ in range(draws)], (draws, table.size))
    stated = tuple(model.independences(cells.columns))
    return TableFit(
        cells, model.estimate(), lattice_test(model, stated), sample, independences=stated
    )
