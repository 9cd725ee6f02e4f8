"""Sharing a known sum among its missing parts. The models draw the parts without the sum."""

import numpy as np

from mdcore.imputation.rules.constraints import EquationConstraint, row_totals
from mdcore.imputation.rules.ranges import Ranges
from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.numeric.noise import Noise

_CANDIDATES = 24
# Beside a part whose variance is so many times theirs, the others keep their draws.
_DOMINANT = 25
_NEAR = 1.25
_FEWEST_STEPS = 10


class Splitter:
    """For a linear equation. Arrays are parts × rows, and each part is times its factor."""

    def __init__(self, equation: EquationConstraint, donor_cells: Floats) -> None:
        self._equation = equation
        factors = np.zeros(len(equation.columns))
        for factor, own in equation.terms:
            factors[own] += factor
        self._factors = factors[1:, None]
        self._steps = np.abs(self._factors) * [[d.shown.step] for d in equation.domains[1:]]
        donors = donor_cells[1:] * self._factors
        self._donors = donors[:, ~np.isnan(donors).any(axis=0)]
        self._nonzero = [np.flatnonzero(part) for part in self._donors]
        has_donors = self._donors.shape[1] > 1
        self._covariance = np.cov(self._donors) if has_donors else np.eye(len(donors))
        self._are_shares = not has_donors or _grow_in_proportion(self._donors)

    def adjust(self, ranges: Ranges, draws: Floats, noise: Noise) -> None:
        """Where the sum is known and the draws miss it, replace them with ones that add up."""
        equation, columns = self._equation, self._equation.columns
        has_sum = ranges.applies[equation.number] & ~ranges.is_open(columns[0])
        rows = np.flatnonzero(has_sum & (sum(ranges.is_open(j) * 1 for j in columns[1:]) > 1))
        known = ranges.values(columns, rows)
        cells, is_open = np.where(np.isnan(known), draws[columns][:, rows], known), np.isnan(known)
        variances = is_open[1:] * np.diag(self._covariance)[:, None]
        largest = variances.max(axis=0)
        is_dominated = largest > _DOMINANT * (row_totals(variances) - largest)
        is_dominated &= all(domain.column.role != "category" for domain in equation.domains[1:])
        wanted = ~np.isnan(cells).any(axis=0) & ~equation.holds(cells) & ~is_dominated
        rows, cells, is_open = rows[wanted], cells[:, wanted], is_open[1:, wanted]
        parts = np.where(is_open, cells[1:] * self._factors, 0)
        remainder = row_totals(parts) - equation.errors(cells)[0]
        moved = self._conditioned(parts, is_open, remainder)
        # Parts that cannot be negative, and all add to the remainder, are shares of it.
        is_share = (ranges.ends(columns[1:], rows)[0] >= 0) & (self._factors * remainder > 0)
        is_split = (is_share | ~is_open).all(axis=0)
        is_split &= self._are_shares | (moved * np.sign(remainder) < 0).any(axis=0)
        # Draws that nearly add up keep their own shares, unless rounding would decide those.
        ratio = remainder / row_totals(parts)
        is_near = (ratio >= 1 / _NEAR) & (ratio <= _NEAR)
        is_near &= np.abs(remainder) >= _FEWEST_STEPS * (is_open * self._steps).max(axis=0)
        moved = np.where(is_split & is_near, parts * ratio, moved)
        at = np.flatnonzero(is_split & ~is_near)
        shares = self._like_donor(parts[:, at], is_open[:, at], remainder[at], noise.of(rows[at]))
        moved[:, at] = np.where(np.isnan(shares), moved[:, at], shares * remainder[at])
        carried = np.zeros(len(rows))
        for j, (factor,) in enumerate(self._factors):
            at = np.flatnonzero(is_open[j])
            exact = moved[j, at] + carried[at] * (moved[j, at] != 0)
            values = equation.domains[j + 1].plausible(exact / factor)
            carried[at] += moved[j, at] - values * factor
            draws[columns[j + 1], rows[at]] = values

    def _conditioned(self, parts: Floats, is_open: Bools, remainder: Floats) -> Floats:
        """Each part moves by its covariance with the sum, as it would under a normal model."""
        with_sum = is_open * np.array([row_totals(is_open * c[:, None]) for c in self._covariance])
        gains = np.nan_to_num(with_sum / row_totals(with_sum), posinf=0, neginf=0)
        return np.asarray(parts + gains * (remainder - row_totals(parts)))

    def _like_donor(self, parts: Floats, is_open: Bools, remainder: Floats, noise: Noise) -> Floats:
        """The shares of the candidate that is nearest in its remainder and in its shares."""
        drawn = np.nan_to_num(parts / row_totals(parts), posinf=0, neginf=0)
        best, least = np.full(parts.shape, np.nan), np.full(len(remainder), np.inf)
        for _ in range(_CANDIDATES if self._donors.size and len(remainder) else 0):
            offered = self._donors[:, self._candidates(is_open, noise)] * is_open
            shares = offered / row_totals(offered)
            distance = np.abs(np.log(row_totals(offered) / remainder))
            distance += row_totals(np.abs(shares - drawn))
            is_better = (distance < least) & (shares >= 0).all(axis=0)
            best[:, is_better], least[is_better] = shares[:, is_better], distance[is_better]
        return best

    def _candidates(self, is_open: Bools, noise: Noise) -> Ints:
        """Donors in which an open part is not 0. Chance would miss a one-hot set's rare levels."""
        counts = np.array([len(donors) for donors in self._nonzero])
        ends = np.cumsum(is_open * counts[:, None], axis=0)
        picks = noise.integers(0, ends[-1])
        part = np.minimum((ends <= picks).sum(axis=0), len(counts) - 1)
        within = picks - ends[part, np.arange(len(part))] + counts[part]
        donors = np.zeros(len(part), dtype=np.int64)
        for j in np.unique(part[ends[-1] > 0]):
            own = (part == j) & (ends[-1] > 0)
            donors[own] = self._nonzero[j][within[own]]
        return donors


def _grow_in_proportion(parts: Floats) -> bool:
    """Whether fixed shares of the sum fit the parts about as well as straight lines do."""
    sums = row_totals(parts)
    if not (sums.var() > 0 and sums.mean()):
        return True
    centred, means = sums - sums.mean(), parts.mean(axis=1, keepdims=True)
    by_lines = parts - means - np.outer(parts @ centred / (centred @ centred), centred)
    by_shares = parts - means * sums / sums.mean()
    return bool(np.abs(by_shares).mean() < _NEAR * np.abs(by_lines).mean())
