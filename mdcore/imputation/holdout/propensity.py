"""How much a row that observes a column looks like the rows that miss it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from mdcore.data.design import Design
from mdcore.data.variables import Variable
from mdcore.estimation.multinomial import fit_multinomial
from mdcore.numeric.arrays import Floats, evenly_spaced
from mdcore.numeric.linalg import least_squares

_MOST_ROWS = 2000  # Of each kind.
_FEWEST_GAPS = 10
_MOST_PREDICTORS = 30
_CHANCE = 0.002
# No row counts for more than those at this quantile, or a few would decide a whole trial.
_HEAVIEST = 0.98


@dataclass(frozen=True)
class Propensity:
    """A logistic regression on the linear discriminant of the two kinds of row."""

    direction: Floats  # It gives a score with deviation 1.
    slope: float
    intercept: float  # As if the two kinds were equally many.

    @classmethod
    def learnt(cls, seen: Floats, gaps: Floats) -> "Propensity | None":
        """From the predictors of the two kinds. None if they differ no more than by chance."""
        if min(len(gaps), len(seen)) < _FEWEST_GAPS or not seen.shape[1]:
            return None
        seen, gaps = (own[evenly_spaced(len(own), _MOST_ROWS)] for own in (seen, gaps))
        is_gap = np.arange(len(seen) + len(gaps)) >= len(seen)
        cells = np.column_stack([np.ones(len(is_gap)), np.vstack([seen, gaps]), is_gap])
        fit = least_squares(cells.T @ cells)
        explained = len(is_gap) - fit.residual_squares / is_gap.var()
        if not explained > chdtri(max(int(fit.kept.sum()) - 1, 1), _CHANCE):
            return None
        scores = cells[:, 1:-1] @ fit.coefficients[1:]
        design = np.column_stack([cells[:, 0], scores / scores.std()])
        ((intercept, slope),) = fit_multinomial(design, is_gap.astype(np.int64), 2).parameters
        intercept -= np.log(len(gaps) / len(seen))
        return cls(fit.coefficients[1:] / scores.std(), float(slope), float(intercept))

    def likeness(self, rows: Floats) -> Floats:
        """How many times likelier such rows are among the gaps than among the others."""
        return np.exp(np.clip(self.intercept + self.slope * (rows @ self.direction), -30, 30))

    def weights(self, rows: Floats) -> Floats:
        """With mean 1."""
        odds = self.likeness(rows)
        odds = np.minimum(odds, np.quantile(odds, _HEAVIEST))
        return np.asarray(odds / odds.mean())


def predictors_of(target: Variable, design: Design, matrix: Floats) -> Floats:
    """The other variables' columns of `matrix`, or those of them that differ most at the gaps."""
    others = np.delete(np.arange(matrix.shape[1]), np.r_[0, design.spans[target.name]])
    most = min(_MOST_PREDICTORS, len(matrix) // 10)
    if len(others) > most and len(target.missing):
        differences = np.abs((target.mask - target.mask.mean()) @ matrix)[others]
        others = others[np.argsort(-differences, kind="stable")[:most]]
    return matrix.take(others, axis=1)
