"""Whether intervals still hold when a table's fills come from several fits.

Successive fits share rows, so their errors go together. Their draws are independent, so the spread
between the m tables misses that part. For a mean with a share f of its values drawn, Rubin's
variance is in proportion to 1 + f + g Σ wᵢ² / nᵢ, and the true one adds g Σ wᵢ wⱼ / max(nᵢ, nⱼ)
over i ≠ j. Here g = f² / (1 − f), fit i filled a share wᵢ of the rows, and it had seen a share nᵢ.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

LEAST_COVERAGE = 0.937  # Of a 95% interval whose variance is a tenth too small.


class Cohort(NamedTuple):
    rows: int  # Whose fills come from one fit.
    fitted_rows: int  # In the table at that fit.


def expected_coverage(cohorts: Sequence[Cohort], drawn_shares: Iterable[float]) -> float:
    """Of a 95% interval, in an analysis of the two columns that have the most drawn cells."""
    drawn = min(1 - float(np.prod([1 - share for share in sorted(drawn_shares)[-2:]])), 0.99)
    rows, fitted = np.array(cohorts, dtype=np.float64).reshape(-1, 2).T
    terms = np.outer(rows, rows) / np.maximum.outer(fitted, fitted) / max(rows.sum(), 1)
    terms *= drawn**2 / (1 - drawn)
    ratio = (1 + drawn + terms.trace()) / (1 + drawn + terms.sum())
    return float(2 * ndtr(ndtri(0.975) * np.sqrt(ratio)) - 1)
