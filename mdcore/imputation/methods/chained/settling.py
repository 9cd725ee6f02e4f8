"""Whether a column's chains have settled, judged on the last half of the sweeps."""

import numpy as np

from mdcore.data.variables import Variable
from mdcore.imputation.diagnostics import r_hat
from mdcore.numeric.arrays import Floats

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
    rows = len(variable.values)
    quarter_error = 1 / np.sqrt(rows) / 4
    # With few gaps, it takes more to move the column's mean by a quarter of its error.
    negligible = max(_NEGLIGIBLE_MEAN, quarter_error * rows / len(variable.missing))
    negligible *= variable.codes.std() if variable.is_category else 1.0
    return not (
        _disagree(means, negligible)
        or _drift(means, negligible)
        or _drift(associations, max(_NEGLIGIBLE_ASSOCIATION, quarter_error))
        or _drift(np.log(residuals + _NEGLIGIBLE_MEAN**2), _NEGLIGIBLE_RESIDUAL_CHANGE)
    )


def _disagree(chains: Floats, negligible: float) -> bool:
    # Fewer steps make R-hat noisier, so they need a higher bar.
    bar = _UNSETTLED_R_HAT * max(5 / chains.shape[1], 5 / len(chains), 1)
    return bool((r_hat(chains) or 0) > bar and chains.mean(axis=1).std() > negligible)


def _drift(chains: Floats, negligible: float) -> bool:
    """Whether they all still move one way."""
    moves = np.diff(chains, axis=1)
    is_steady = moves.size >= 12 and abs(moves.mean()) > 5 * moves.std() / np.sqrt(moves.size)
    return bool(is_steady and abs(moves.mean()) * moves.shape[1] > negligible)
