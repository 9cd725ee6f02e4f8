"""Whether a column's chains have settled, judged on the last half of the sweeps."""

import numpy as np

from mdcore.data.variables import Variable
from mdcore.imputation.diagnostics import r_hat
from mdcore.numeric.arrays import Floats

# Among more columns some nearly always lag, and running all again would take very long.
MOST_VISITS_TO_REPEAT = 200
# Five chains of five independent steps pass 1.5 about once in a thousand.
_UNSETTLED_R_HAT = 1.5
# Movement smaller than this, in the column's deviations, is not worth more sweeps.
_NEGLIGIBLE_MEAN = 0.02
_NEGLIGIBLE_ASSOCIATION = 0.01
_NEGLIGIBLE_RESIDUAL_CHANGE = 0.1  # As a share of that variance.


def has_settled(variable: Variable, history: Floats) -> bool:
    """`history` is chains × sweeps × the fields of `SweepSummary`.

    Random starting values often have the right mean, so that alone can look settled while the
    fills are still finding their relation to the other columns.
    """
    means, associations, residuals = np.moveaxis(history[:, history.shape[1] // 2 :], 2, 0)
    if means.shape[1] < 2:
        return True
    negligible, quarter_error = negligible_move(variable), 1 / np.sqrt(len(variable.values)) / 4
    return not (
        _disagree(means, negligible)
        or drifts(means, negligible)
        or drifts(associations, max(_NEGLIGIBLE_ASSOCIATION, quarter_error))
        or drifts(np.log(residuals + _NEGLIGIBLE_MEAN**2), _NEGLIGIBLE_RESIDUAL_CHANGE)
    )


def negligible_move(variable: Variable) -> float:
    """Of the fills' mean. With few gaps, it takes more to move the column's mean noticeably."""
    rows = len(variable.values)
    negligible = max(_NEGLIGIBLE_MEAN, 1 / np.sqrt(rows) / 4 * rows / len(variable.missing))
    return float(negligible * (variable.codes.std() if variable.is_category else 1.0))


def _disagree(chains: Floats, negligible: float) -> bool:
    # Fewer steps make R-hat noisier, so they need a higher bar.
    bar = _UNSETTLED_R_HAT * max(5 / chains.shape[1], 5 / len(chains), 1)
    return bool((r_hat(chains) or 0) > bar and chains.mean(axis=1).std() > negligible)


def drifts(chains: Floats, negligible: float) -> bool:
    """Whether they all still move one way."""
    moves = np.diff(chains, axis=1)
    is_steady = moves.size >= 12 and abs(moves.mean()) > 5 * moves.std() / np.sqrt(moves.size)
    return bool(is_steady and abs(moves.mean()) * moves.shape[1] > negligible)
