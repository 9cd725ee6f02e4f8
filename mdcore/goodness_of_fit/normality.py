"""Is the table jointly normal?"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdcore.data.columns import Column, read_table
from mdcore.displayable import Displayable
from mdcore.errors import InputError
from mdcore.goodness_of_fit.calibrated import calibrated_bhep
from mdcore.numeric.threads import single_threaded_blas
from mdcore.options import ImputeOptions, Method, parse_options
from mdcore.profiling.complete_rows import Beta, BhepTest, QqTest, bhep_of_complete_rows, qq_test

_MOST_CALIBRATED_ROWS = 1000


@dataclass(frozen=True)
class Normality(Displayable):
    """`bhep` is calibrated if an imputation method was given, and otherwise is `complete_rows`."""

    _section = "normality"

    bhep: BhepTest
    complete_rows: BhepTest
    qq: QqTest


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
    """Test whether the numeric columns are jointly normal: BHEP, and the Mahalanobis Q-Q test.

    Both use the complete rows, a sample above 10,000. With a `method` (and its `options`), BHEP
    is also calibrated for imputing up to 1,000 rows m times. `simulations` is by default 1,999
    for the complete rows and 499 for the calibration.
    """
    is_beta = beta == "henze-zirkler" or (isinstance(beta, int | float) and 0 < beta < np.inf)
    if not is_beta or (simulations is not None and simulations < 19) or seed < 0:
        raise InputError(
            "Pass 19 or more simulations, a beta above 0 or 'henze-zirkler', and a seed ≥ 0."
        )
    if method == "auto" or (options and method is None):
        raise InputError("Name the method to calibrate for, such as em or mice.")
    imputation = method and parse_options(ImputeOptions, {"method": method, "m": m, **options})
    chosen = read_table(frame).quantities(columns, "The normality test")
    return normality_of(chosen, imputation or None, beta, simulations, _MOST_CALIBRATED_ROWS, seed)


def normality_of(
    columns: Sequence[Column],
    imputation: ImputeOptions | None,
    beta: Beta,
    simulations: int | None,
    most_rows: int,
    seed: int,
) -> Normality:
    with single_threaded_blas():
        test = plain = bhep_of_complete_rows(
            columns, beta, 1999 if imputation else simulations or 1999, seed
        )
        if imputation and not all(column.usable.all() for column in columns):
            test = calibrated_bhep(columns, imputation, beta, simulations or 499, most_rows, seed)
        return Normality(test, plain, qq_test(columns, seed))
