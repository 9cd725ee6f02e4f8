"""Estimating the means and covariances of numeric columns, without filling their gaps."""

from collections.abc import Sequence
from typing import Any, Literal

from mdcore.api.arguments import check_seed
from mdcore.data.columns import Column, Table, read_table
from mdcore.errors import InputError
from mdcore.estimation.baselines import Baselines, baselines_of
from mdcore.estimation.normal_fit import (
    NormalFit,
    NormalPosterior,
    normal_fit_of,
    normal_posterior_of,
)
from mdcore.options import as_names


def baselines(frame: Any, columns: Sequence[str] | None = None) -> Baselines:
    """Estimate means and covariances in three simple ways that fill no gap.

    The ways are to drop every row with a gap, to skip NULLs as SQL's `AVG` does, and to weight
    the observed values. Compare them with the results of `pool` to see what imputation changes.

    Args:
        frame: The table: a Polars or pandas frame, an Arrow table or a dict of columns.
        columns: The numeric columns to estimate. By default all but identifiers, codes and
            constants.

    Returns:
        The estimates, as arrays in the order of the result's `columns`.

    Raises:
        InputError: If `frame` is not a table or has no numeric column that varies, or one of
            `columns` does not exist or is not a number that varies.

    Example:
        Dropping the row that lacks y also loses the largest x:

        >>> import mdcore
        >>> found = mdcore.baselines({"x": [1, 2, 3, 10], "y": [4, 6, 8, None]})
        >>> found.complete_case_mean.round(2).tolist()
        [2.0, 6.0]
        >>> found.pairwise_mean.round(2).tolist()
        [4.0, 6.0]
    """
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
    """Estimate the means and covariances of numeric columns, using the rows with gaps too.

    The model is that the columns are jointly normal: bell-shaped, and related by straight lines.
    Unlike `AVG`, it corrects a mean for what the other columns say about the missing values. It
    is fitted by EM, which improves the estimates in steps until they stop moving.

    Args:
        frame: The table: a Polars or pandas frame, an Arrow table or a dict of columns.
        columns: The numeric columns to model. By default all but identifiers, codes and
            constants.
        estimate: `"likelihood"` gives the values under which the data are most likely. Its
            covariances divide by the number of rows, as `COVAR_POP` does. `"mode"` gives the
            Bayesian posterior mode under Jeffreys' prior, or under the ridge prior if `ridge`
            is above 0. The two differ little in a large table.
        ridge: Pulls the correlations towards 0, as if this many uncorrelated rows were added.
            It helps when there are few rows, or columns nearly repeat each other.
        tolerance: EM stops when no parameter moves by more than this, with each column
            measured in its standard deviations.
        max_iterations: EM gives up after this many steps, and `converged` is then false.

    Returns:
        The means and covariances, in the columns' own units.

    Raises:
        InputError: If `frame` is not a table or has no numeric column that varies; one of
            `columns` does not exist or is not a number that varies; a column is a combination
            of others or is too rarely observed, which `ridge=1` overcomes; `estimate` is
            unknown; or `ridge` is negative.

    Example:
        The observed y average 5, but y is missing where x is high. The complete rows follow
        y = 0.5 + 1.8x, which is 6.8 at the mean of x:

        >>> import mdcore
        >>> table = {"x": [1, 2, 3, 4, 5, 6], "y": [2, 5, 5, 8, None, None]}
        >>> mdcore.fit_normal(table).mean.round(2).tolist()
        [3.5, 6.8]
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
    """Draw plausible values of the means and covariances, to show how uncertain they are.

    The model is that of `fit_normal`, and the draws come from its Bayesian posterior. Each step
    fills the gaps at random and then draws new parameters (data augmentation). The middle 95% of
    a parameter's draws is a 95% interval for it.

    Args:
        frame: The table: a Polars or pandas frame, an Arrow table or a dict of columns.
        columns: The numeric columns to model. By default all but identifiers, codes and
            constants.
        draws: How many draws to return.
        burn_in: How many steps to discard first, so that the starting point leaves no trace.
        thin: Keep one step in this many. Successive steps are alike if much is missing.
        ridge: Pulls the correlations towards 0, as if this many uncorrelated rows were added.
        seed: Makes the draws repeatable. By default they differ on each call.

    Returns:
        The draws, in the columns' own units.

    Raises:
        InputError: If `frame` is not a table or has no numeric column that varies; one of
            `columns` does not exist or is not a number that varies; a column is a combination
            of others or is too rarely observed; `draws` or `thin` is below 1; or `burn_in`,
            `ridge` or `seed` is negative.

    Example:
        The observed values average 20, and the draws of the mean lie around that:

        >>> import mdcore
        >>> import numpy as np
        >>> table = {"x": [18, 19, 20, 21, 22, None] * 20}
        >>> posterior = mdcore.sample_normal(table, draws=200, seed=1)
        >>> low, high = np.quantile(posterior.mean[:, 0], [0.025, 0.975])
        >>> bool(19.5 < low < 20 < high < 20.5)
        True
    """
    if draws < 1 or thin < 1 or burn_in < 0 or ridge < 0:
        raise InputError("Pass draws and thin of 1 or more, and burn_in and ridge of 0 or more.")
    check_seed(seed)
    chosen = _numeric_columns(read_table(frame), columns, "The normal model")
    return normal_posterior_of(chosen, draws, burn_in, thin, ridge, seed)


def _numeric_columns(table: Table, names: Sequence[str] | None, purpose: str) -> list[Column]:
    chosen = table.quantities(None if names is None else as_names(names, table.columns), purpose)
    if not chosen:
        raise InputError("The table has no numeric column that varies. Pass one that has.")
    return chosen
