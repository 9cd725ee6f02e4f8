"""Testing whether a frame's numbers are jointly normal."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mdcore.data.columns import read_table
from mdcore.errors import InputError
from mdcore.goodness_of_fit.normality import Normality, normality_of
from mdcore.options import ImputeOptions, Method, parse_options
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
