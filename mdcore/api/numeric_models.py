"""Estimating the means and covariances of numeric columns, without filling their gaps."""

from collections.abc import Sequence
from typing import Any, Literal

from mdcore.data.columns import Column, Table, read_table
from mdcore.errors import InputError
from mdcore.estimation.baselines import Baselines, baselines_of
from mdcore.estimation.normal_fit import (
    NormalFit,
    NormalPosterior,
    normal_fit_of,
    normal_posterior_of,
)


def baselines(frame: Any, columns: Sequence[str] | None = None) -> Baselines:
    """Complete-case, available-case and response-weighted estimates for the numeric columns."""
    table = read_table(frame)
    return baselines_of(table, _numeric_columns(table, columns, "`baselines`"))


def fit_normal(
    frame: Any,
    columns: Sequence[str] | None = None,
    *,
    estimate: Literal["likelihood", "mode"] = "likelihood",
    ridge: float = 0.0,
    tolerance: float = 1e-8,
    max_iterations: int = 2000,
) -> NormalFit:
    """Estimate the means and covariances of incomplete numeric columns by EM.

    `estimate="mode"` gives the posterior mode under Jeffreys' prior, or under the ridge prior if
    `ridge` is above 0. `ridge` is the weight, in rows, of a belief that columns are uncorrelated.
    """
    if estimate not in ("likelihood", "mode") or ridge < 0:
        raise InputError("Pass estimate='likelihood' or 'mode', and a ridge of 0 or more.")
    chosen = _numeric_columns(read_table(frame), columns, "The normal model")
    return normal_fit_of(chosen, estimate, ridge, tolerance, max_iterations)


def sample_normal(
    frame: Any,
    columns: Sequence[str] | None = None,
    *,
    draws: int = 1000,
    burn_in: int = 200,
    thin: int = 1,
    ridge: float = 0.0,
    seed: int | None = None,
) -> NormalPosterior:
    """Sample the posterior of the means and covariances by data augmentation, from its mode."""
    if draws < 1 or thin < 1 or burn_in < 0 or ridge < 0:
        raise InputError("Pass draws and thin of 1 or more, and burn_in and ridge of 0 or more.")
    chosen = _numeric_columns(read_table(frame), columns, "The normal model")
    return normal_posterior_of(chosen, draws, burn_in, thin, ridge, seed)


def _numeric_columns(table: Table, names: Sequence[str] | None, purpose: str) -> list[Column]:
    chosen = table.quantities(names, purpose)
    if not chosen:
        raise InputError("The table has no numeric column that varies. Pass one that has.")
    return chosen
