"""Testing whether a frame's numbers are jointly normal."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mdcore.data.columns import read_table
from mdcore.errors import InputError
from mdcore.goodness_of_fit.normality import Normality, normality_of
from mdcore.options import ImputeOptions, Method, as_names, parse_options
from mdcore.profiling.complete_rows import Beta

_MOST_CALIBRATED_ROWS = 1000


def normality(
    frame: Any,
    columns: Sequence[str] | None = None,
    *,
    method: Method | None = None,
    m: int = 1,
    beta: Beta = 1.0,
    simulations: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Normality:
    """Test whether the numeric columns are jointly normal, as the methods `em` and `da` assume.

    Jointly normal columns are bell-shaped, and related by straight lines. Two tests are run, BHEP
    and a Q-Q test, and a small p-value from either is evidence against normality. Both use the
    complete rows, which is sound only if the gaps are completely random. They take a sample of
    10,000 if there are more; BHEP takes 300 if there are over 8 columns.

    With a `method`, BHEP is also run on up to 1,000 rows after imputing them. Imputation distorts
    the test, so it is calibrated: compared with simulated normal tables that lose values and are
    imputed in the same way.

    Args:
        frame: The table: a Polars or pandas frame, an Arrow table or a dict of columns.
        columns: The numeric columns to test, at most 40. By default all but identifiers, codes
            and constants.
        method: The imputation method to calibrate for, such as `"em"`. It cannot be `"auto"`.
        m: How many times `method` imputes each table. The m statistics are averaged.
        beta: BHEP's tuning value, above 0. A small one is more sensitive to the tails.
            `"henze-zirkler"` chooses it from the size of the table.
        simulations: How many tables to simulate for BHEP's p-value, 19 or more. With a `method`
            it is for the calibration, and 499 by default. Otherwise it is 1,999 by default, and
            a formula takes its place for over 200 rows of 2 to 8 columns.
        seed: Decides which rows are sampled, and the calibration's simulations. 0 or more.
        **options: Other fields of `ImputeOptions` for `method`, such as `neighbours`. Those
            that name columns, such as `by`, are ignored.

    Returns:
        The tests. One that cannot be run, as with too few complete rows, has no `p_value` and
        gives a `reason`.

    Raises:
        InputError: If `frame` is not a table; one of `columns` does not exist or is not a number
            that varies; `beta`, `simulations` or `seed` is out of range; `method` is `"auto"` or
            unknown; or an option is invalid or is given without a `method`.

    Example:
        Amounts that double from row to row are far from bell-shaped:

        >>> import mdcore
        >>> amounts = {"amount": [2.0**k for k in range(30)]}
        >>> mdcore.normality(amounts).bhep.p_value < 0.01
        True
    """
    is_beta = beta == "henze-zirkler" or (isinstance(beta, int | float) and 0 < beta < np.inf)
    if not is_beta or (simulations is not None and simulations < 19) or seed < 0:
        raise InputError(
            "Pass 19 or more simulations, a beta above 0 or 'henze-zirkler', and a seed ≥ 0."
        )
    if method == "auto" or (options and method is None):
        raise InputError("Name the method to calibrate for, such as em or mice.")
    imputation = method and parse_options(ImputeOptions, {"method": method, "m": m, **options})
    table = read_table(frame)
    names = None if columns is None else as_names(columns, table.columns)
    chosen = table.quantities(names, "The normality test")
    return normality_of(chosen, imputation or None, beta, simulations, _MOST_CALIBRATED_ROWS, seed)
