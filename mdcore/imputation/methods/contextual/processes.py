"""What a number's regression leaves over: a level for each group, or a path for each series.

Variances are multiples of one unit, which the regression estimates. Rows are in a track's order.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdcore.imputation.methods.contextual.tracks import Track
from mdcore.numeric import kalman
from mdcore.numeric.arrays import Bools, Floats, Ints, compiled

_RATIOS = np.exp(np.linspace(-8, 12, 81))
# A series' shape is five logarithms: of the level's variance, of the smooth and the white part of
# one step's change beside the rough part, and of the smooth and the rough part's times.
_SHAPE_BOUNDS = np.array([(-6, 20), (-9, 9), (-7, 7), (0, 6), (-1, 9)], dtype=np.float64)
FIRST_SHAPES = np.array([(3, -3, 0, 2.5, 2), (8, 1, -2, 1.5, 5), (3, -6, 1, 4, 1)], np.float64)
_MOST_FITTED_ROWS = 6000
_STRETCH = 200

Normals = Callable[[], Floats]  # Each call gives a new standard normal number for every row.


class Forecast(NamedTuple):
    """Of each row, from the other rows that are seen."""

    means: Floats
    variances: Floats
    noise: Floats  # For the rows not seen, one joint draw of their distance from the means.


@dataclass(frozen=True)
class GroupLevels:
    """A random intercept. `shape` holds the logarithm of its variance."""

    track: Track
    seen: Bools
    shape: Floats

    @cached_property
    def _counts(self) -> Floats:
        return np.asarray(np.bincount(self.track.groups, self.seen), np.float64)

    def whitened(self, values: Floats) -> Floats:
        """The seen rows of rows × columns, made independent with variance 1."""
        counts = np.maximum(self._counts, 1)
        shares = (1 - 1 / np.sqrt(1 + counts * math.exp(self.shape[0]))) / counts
        return _less_group_sums(values, np.flatnonzero(self.seen), self.track.groups, shares)

    def forecast(self, residuals: Floats, normals: Normals | None = None) -> Forecast:
        groups, own = self.track.groups, np.where(self.seen, residuals, 0.0)
        doubt = 1 / (self._counts[groups] - self.seen + math.exp(-self.shape[0]))
        noise = np.zeros(0)
        if normals:
            noise = np.sqrt(doubt) * normals()[self.track.starts[groups]] + normals()
        return Forecast((np.bincount(groups, own)[groups] - own) * doubt, 1 + doubt, noise)

    def overlap(self, codes: Ints, count: int) -> Floats:
        """The precision that each of some other groups loses, since its rows share levels."""
        known = self.seen & (codes >= 0)
        cells, rows = np.unique(self.track.groups[known] * count + codes[known], return_counts=True)
        doubt = 1 / (self._counts[cells // count] + math.exp(-self.shape[0]))
        return np.asarray(np.bincount(cells % count, rows * (rows - 1) * doubt, count), np.float64)

    def refitted(self, residuals: Floats, rng: np.random.Generator) -> Floats:
        """A draw of the shape from its posterior."""
        counts, own = self._counts, np.where(self.seen, residuals, 0.0)
        sums, sizes = np.bincount(self.track.groups, own), counts.astype(np.int64)
        # Groups of one size count alike, so the work does not grow with the table.
        groups, squares = np.bincount(sizes), np.bincount(sizes, sums**2)
        size = np.flatnonzero(groups)
        growth = 1 + size * _RATIOS[:, None]
        left = own @ own - (squares[size] * _RATIOS[:, None] / growth).sum(axis=1)
        loss = counts.sum() * np.log(np.maximum(left, 1e-12)) + np.log(growth) @ groups[size]
        return np.log([drawn_ratio(loss / 2, rng)])


@compiled
def _less_group_sums(values: Floats, rows: Ints, groups: Ints, shares: Floats) -> Floats:
    """Those rows, each less its group's share of their sum."""
    found, sums, first = np.empty((len(rows), values.shape[1])), np.zeros(values.shape[1]), 0
    for last in range(len(rows)):
        for j in range(len(sums)):
            sums[j] += values[rows[last], j]
        if last + 1 == len(rows) or groups[rows[last + 1]] != groups[rows[last]]:
            for i in range(first, last + 1):
                for j in range(len(sums)):
                    found[i, j] = values[rows[i], j] - shares[groups[rows[i]]] * sums[j]
            sums[:], first = 0.0, last + 1
    return found


@compiled
def _standardised(errors: Floats, variances: Floats, seen: Bools) -> Floats:
    """The seen rows, which are moved to the front in place."""
    count = 0
    for i in range(len(errors)):
        if seen[i]:
            factor = 1 / np.sqrt(variances[i])
            for j in range(errors.shape[1]):
                errors[count, j] = errors[i, j] * factor
            count += 1
    return errors[:count]


def drawn_ratio(losses: Floats, rng: np.random.Generator) -> float:
    """One of the variance ratios, given minus the log-likelihood of each.

    The prior on the ratio's root is half-Cauchy (Gelman 2006).
    """
    scores = -losses + np.log(np.sqrt(_RATIOS) / (1 + _RATIOS))
    return float(_RATIOS[np.argmax(scores + rng.gumbel(size=len(scores)))])


def ratio_of_effects(pulls: Floats, precisions: Floats, rng: np.random.Generator) -> float:
    """A draw of the variance of effects whose estimates are `pulls / precisions`."""
    bins = np.unique(np.round(8 * np.log1p(precisions)), return_inverse=True)[1]
    count = np.bincount(bins)
    growth = 1 + _RATIOS[:, None] * np.bincount(bins, precisions) / count
    explained = _RATIOS[:, None] / growth @ np.bincount(bins, pulls**2)
    return drawn_ratio((np.log(growth) @ count - explained) / 2, rng)


def _variances(shape: Floats) -> kalman.Variances:
    level, smooth, white, smooth_time, rough_time = np.exp(shape).tolist()
    total, x = 1 + smooth + white, 1 / smooth_time
    return kalman.Variances(
        level,
        smooth / total / (1 - math.exp(-2 * x) * (1 + 2 * x + 2 * x * x)),
        1 / total / -math.expm1(-2 / rough_time),
        white / total,
        smooth_time,
        rough_time,
    )


@dataclass(frozen=True)
class SeriesPaths:
    """A Gaussian process in time for each group, with the methods of `GroupLevels`."""

    track: Track
    seen: Bools
    shape: Floats

    @cached_property
    def _gains(self) -> kalman.Gains:
        return kalman.gains(self.track.waits, self.seen, _variances(self.shape))

    def whitened(self, values: Floats) -> Floats:
        return _standardised(kalman.surprises(values, *self._gains), self._gains.totals, self.seen)

    def forecast(self, residuals: Floats, normals: Normals | None = None) -> Forecast:
        """The noise is the error of forecasting a simulated series (Durbin and Koopman 2002)."""
        columns = [own := np.where(self.seen, residuals, 0.0)]
        if normals:
            numbers = np.column_stack([normals() for _ in range(5)])
            variances = np.array(_variances(self.shape))
            columns.append(kalman.simulated(numbers, self._gains.moves, variances))
        errors = kalman.surprises(np.column_stack(columns), *self._gains)
        found = kalman.smoothed_errors(errors, *self._gains)
        return Forecast(own - found[:, 0], found[:, -1], found[:, 1] if normals else np.zeros(0))

    def overlap(self, codes: Ints, count: int) -> Floats:
        """Rows of another group are taken to lie far apart in the series."""
        return np.zeros(count)

    def fitted(self, residuals: Floats, scales: Floats, starts: Floats, steps: int) -> Floats:
        """The likeliest shape, from the best of the `starts`."""
        from scipy.optimize import minimize  # Slow to import.

        loss = self._loss(residuals, scales)
        start = min(starts, key=loss)
        settings = {"maxiter": steps, "eps": 1e-4, "ftol": 1e-5, "maxls": 6}
        found = minimize(loss, start, method="L-BFGS-B", bounds=_SHAPE_BOUNDS, options=settings)
        return np.asarray(found.x)

    def wandered(self, residuals: Floats, scales: Floats, rng: np.random.Generator) -> Floats:
        """The shape after some Metropolis steps, which carry its doubt into the fills."""
        loss, rows = self._loss(residuals, scales), np.count_nonzero(self.seen)
        shape, current = self.shape, loss(self.shape)
        for part in 3 * list(range(len(shape))):
            tried = shape.copy()
            tried[part] += rng.normal() * rng.choice([10 / math.sqrt(rows), 1.0])
            if _SHAPE_BOUNDS[part, 0] <= tried[part] <= _SHAPE_BOUNDS[part, 1]:
                own = loss(tried)
                if rows * (own - current) < rng.exponential():
                    shape, current = tried, own
        return shape

    def _loss(self, residuals: Floats, scales: Floats) -> Callable[[Floats], float]:
        """Minus the log-likelihood of a row. Laplace errors keep a few jumps from deciding it."""
        rows = np.arange(len(residuals))
        thinning = -(-np.count_nonzero(self.seen) // _MOST_FITTED_ROWS)
        # Whole stretches are left out, so that near neighbours stay together.
        rows = rows[self.seen & ((np.cumsum(self.seen) - 1) // _STRETCH % thinning == 0)]
        times = np.cumsum(np.maximum(self.track.waits, 0))[rows]
        is_first = np.diff(self.track.groups[rows], prepend=-1) != 0
        waits = np.where(is_first, -1.0, np.round(np.diff(times, prepend=0), 6))
        values, seen, own_scales = residuals[rows, None], self.seen[rows], scales[rows]

        def loss(shape: Floats) -> float:
            gains = kalman.gains(waits, seen, _variances(shape))
            deviations = np.sqrt(gains.totals)
            errors = np.abs(kalman.surprises(values, *gains)[:, 0]) / (deviations * own_scales)
            return math.log(errors.mean() + 1e-12) + float(np.log(deviations).mean())

        return loss


Process = GroupLevels | SeriesPaths
