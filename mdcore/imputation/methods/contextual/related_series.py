"""What the other series say about a series' value at the same time."""

from dataclasses import dataclass

import numpy as np

from mdcore.imputation.methods.contextual.tracks import Track
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Bools, Floats, Ints, compiled
from mdcore.numeric.linalg import back_substitute, upper_root

_MOST_SERIES = 300
_FEWEST_TIMES = 300  # With fewer, the series that look closest are mostly so by chance.
_CLOSEST = 12
_LEVEL_WEIGHT = 0.1
_RIDGE = 0.03
_LASTING_STEPS = 4.0


@dataclass(frozen=True)
class RelatedSeries(Storable, tag="related series"):
    """With no covariance, all the other series count alike."""

    levels: Floats
    covariance: Floats | None

    @classmethod
    def learnt(cls, values: Floats, series: Ints, moments: Ints) -> "RelatedSeries":
        """`moments` numbers the distinct times. Either code is -1 where it is unknown."""
        seen, count = ~np.isnan(values) & (series >= 0) & (moments >= 0), series.max() + 1
        values, series, moments = values[seen], series[seen], moments[seen]
        levels = np.zeros(count)
        for _ in range(5):  # The series may cover different times.
            common = _means(moments, values - levels[series])
            levels = _means(series, values - common[moments], count)
        is_dense = count * len(common) <= 4 * len(values) and len(common) >= _FEWEST_TIMES
        if not (is_dense and 2 < count <= _MOST_SERIES):
            return cls(levels, None)
        grid = np.tile(common[:, None], count)
        is_gap = np.ones(grid.shape, dtype=bool)
        is_gap[moments, series] = False
        grid[moments, series] = values - levels[series]
        return cls(levels, _covariance(grid, is_gap))

    def predict(self, values: Floats, series: Ints, moments: Ints, track: Track) -> Floats:
        """For each row, from the other series' rows at its time. NaN if there is none."""
        series = np.where(series < len(self.levels), series, -1)
        seen = ~np.isnan(values) & (series >= 0) & (moments >= 0)
        own, lasting = np.where(seen, values - self.levels[series], 0.0), np.zeros(len(values))
        counts = np.bincount(moments + 1, seen)[moments + 1] - seen

        def of_the_others(cells: Floats) -> Floats:
            sums = np.bincount(moments + 1, cells * seen)[moments + 1] - cells * seen
            return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)

        if self.covariance is None:
            return of_the_others(own)
        # A series that stands high for a while must not make the result jump when it drops out.
        for _ in range(3):
            apart = (own - of_the_others(own - lasting))[track.order]
            is_known = (seen & (counts > 0))[track.order]
            lasting = track.nearby_mean(apart, is_known, _LASTING_STEPS, 0.1)[track.places]
        found, rows = of_the_others(own), np.flatnonzero((series >= 0) & (moments >= 0))
        grid = np.full((moments.max() + 1, len(self.levels)), np.nan)
        standing = np.zeros_like(grid)
        standing[moments[rows], series[rows]] = lasting[rows]
        grid[moments[seen], series[seen]] = (own - lasting)[seen]
        variances = self.covariance.diagonal()
        distances = variances[:, None] + variances - 2 * self.covariance
        closest, rows = np.argsort(distances, axis=1, kind="stable"), rows[counts[rows] > 0]
        rows = rows[np.argsort(track.places[rows])]
        found[rows] = sum(
            _regressions(cells, self.covariance, closest, series[rows], moments[rows])
            for cells in (grid, standing)
        )
        return found


def _means(codes: Ints, values: Floats, count: int = 0) -> Floats:
    return np.bincount(codes, values, count) / np.maximum(np.bincount(codes, minlength=count), 1)


def _covariance(grid: Floats, is_gap: Bools) -> Floats:
    """Mostly of the changes in time, since a series' own neighbours already give its level."""
    centred = grid - grid.mean(axis=0)
    changes = np.diff(grid, axis=0)
    covariance = (_LEVEL_WEIGHT * centred.T @ centred + changes.T @ changes) / len(grid)
    # A gap holds the common value, which lacks the series' own noise.
    common = np.median(covariance)
    own = np.maximum(covariance.diagonal() - common, 0.01 * covariance.diagonal()) + 1e-12
    share = np.minimum(is_gap.mean(axis=0), 0.9)
    return np.asarray(covariance + np.diag(own * (share / (1 - share) + _RIDGE)))


@compiled
def _regressions(
    grid: Floats, covariance: Floats, closest: Ints, series: Ints, moments: Ints
) -> Floats:
    """Each row from the closest series that are observed at its time. The weights add up to 1."""
    found, used = np.zeros(len(series)), np.full(_CLOSEST + 1, -1)
    weights = np.zeros(0)
    for i in range(len(series)):
        count, row, is_same = 0, grid[moments[i]], True
        for other in closest[series[i]]:
            if count < _CLOSEST and other != series[i] and not np.isnan(row[other]):
                is_same &= used[count] == other
                used[count] = other
                count += 1
        if not (is_same and count == len(weights) and used[count] == series[i]):
            used[count] = series[i]
            # A large common variance forces the sum of the weights to 1.
            gram = covariance[used[: count + 1]][:, used[: count + 1]]
            root = upper_root(gram + 1e3 * gram[count, count], 1e-14)
            weights = back_substitute(root, root[:count, count].copy())
        for j in range(count):
            found[i] += weights[j] * row[used[j]]
    return found
