"""Which curves and interactions a regression gets, judged by what they explain of its errors."""

from collections.abc import Iterator, Sequence
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from mdcore.imputation.column_models.tailored.evidence import Evidence
from mdcore.imputation.column_models.tailored.terms import ABOVE_KNOT, BELOW_KNOT, Term, Terms
from mdcore.numeric.arrays import Bools, Floats, Ints, evenly_spaced

_MOST_CURVES = 30
_MOST_CROSSED = 14
_MOST_TRIPLED, _FEWEST_ROWS_FOR_TRIPLES = 5, 250
_MOST_ADDED = 24
_ROWS_PER_TERM = 8
_ROWS_BEYOND_A_KNOT = 12
# With so many rows for each, all squares and products stay. One that is too weak to be found
# could still be the one that the user's analysis asks about.
_ROWS_PER_FREE_TERM, _MOST_FREE_TERMS = 20, 30
_CHANCE = 0.3  # The number of idle terms that a search may be expected to let in.


class Selection(NamedTuple):
    terms: Terms
    groups: Ints  # The terms of one group share a prior variance.
    is_fixed: Bools  # Whether a term stays, however little the rows speak for it.

    def only(self, kept: Bools | Ints) -> "Selection":
        return Selection(self.terms.only(kept), self.groups[kept], self.is_fixed[kept])

    def joined(self, other: "Selection") -> "Selection":
        groups = np.append(self.groups, other.groups + self.groups.max(initial=-1) + 1)
        is_fixed = np.append(self.is_fixed, other.is_fixed)
        return Selection(self.terms.joined(other.terms), groups, is_fixed)


def main_effects(evidence: Evidence, prefers_logarithms: bool) -> Selection:
    """Every feature. Of a number and its logarithm, one is fixed and the other optional."""
    features, owners = evidence.features, evidence.owners
    own = np.flatnonzero((owners >= 0) & (np.ptp(evidence.cells, axis=0) > 0))
    is_logarithm = own >= len(features.columns)
    is_fixed = ~np.isin(own, features.logged) if prefers_logarithms else ~is_logarithm
    terms = Terms.listed(evidence.cells, [Term(j) for j in own.tolist()])
    return Selection(terms, 2 * owners[own] + is_logarithm, is_fixed)


def bends(
    evidence: Evidence,
    mains: Selection,
    errors: Floats,
    rows: int,
    most: float = np.inf,
    degree: int = 3,
) -> Selection | None:
    """The terms that explain more of the `errors` than chance would.

    Those are rows × responses, and worth as much as `rows` rows of a number.
    """
    cells, responses = evidence.cells, errors.shape[1]
    room = int(min(most, len(cells) // _ROWS_PER_TERM - len(mains.terms) // 2))
    leading = _leading_features(evidence, mains)
    if room <= 0 or not len(leading):
        return None
    candidates = _candidates(
        evidence, leading, errors, degree if rows >= _FEWEST_ROWS_FOR_TRIPLES else 2
    )
    is_product = (candidates.terms.second >= 0) & (candidates.terms.third < 0)
    count = np.count_nonzero(is_product)
    if count * responses <= min(rows // _ROWS_PER_FREE_TERM, _MOST_FREE_TERMS):
        candidates = candidates._replace(is_fixed=is_product)
    if not len(candidates.terms):
        return None
    matrix = mains.terms.joined(candidates.terms).matrix(cells)
    chosen = _forward(matrix, candidates, errors, room)
    return candidates.only(chosen) if chosen.any() else None


def _leading_features(evidence: Evidence, mains: Selection) -> Ints:
    """One for each design column, and the propensity."""
    return np.append(mains.terms.first[mains.is_fixed], np.flatnonzero(evidence.owners < 0))


def _candidates(evidence: Evidence, leading: Ints, errors: Floats, degree: int) -> Selection:
    cells, owners = evidence.cells, evidence.owners
    if len(leading) > _MOST_TRIPLED:
        leading = leading[np.argsort(-_promise(evidence, leading, errors), kind="stable")]
    numbers = leading[evidence.is_number[leading]][:_MOST_CURVES]
    groups: list[list[Term]] = []
    for j, knots in zip(numbers.tolist(), _knots(evidence, numbers), strict=True):
        hinges = [Term(j, ABOVE_KNOT if at > 0 else BELOW_KNOT, knot=at) for at in knots.tolist()]
        groups += [[Term(j, j)], hinges] if hinges else []
    crossed = leading[owners[leading] >= 0][:_MOST_CROSSED].tolist()
    groups += ([Term(j, k)] for j, k in combinations(crossed, 2) if owners[j] != owners[k])
    if degree > 2:
        groups += ([term] for term in _triples(evidence, crossed[:_MOST_TRIPLED]))
    terms = Terms.listed(cells, [term for group in groups for term in group])
    numbered = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    return Selection(terms, numbered, np.zeros(len(terms), dtype=bool))


def _triples(evidence: Evidence, features: Sequence[int]) -> Iterator[Term]:
    """Where two columns interact in a third, each of them depends on such products."""
    for own in combinations_with_replacement(features, 3):
        owners = [evidence.owners[j] for j in own if not evidence.is_number[j]]
        if len(set(own)) > 1 and len(set(owners)) == len(owners):
            yield Term(*own)


def _promise(evidence: Evidence, leading: Ints, errors: Floats) -> Floats:
    """How much each feature goes with the target, or its square with the errors' size or sign."""
    some = evenly_spaced(len(errors), 4000)
    cells, left, target = evidence.cells[some][:, leading], errors[some], evidence.target

    def likeness(first: Floats, second: Floats) -> Floats:
        first, second = (own - own.mean(axis=0) for own in (first, second))
        norms = np.outer(np.linalg.norm(first, axis=0), np.linalg.norm(second, axis=0))
        return np.asarray(((first.T @ second / (norms + 1e-12)) ** 2).max(axis=1))

    own = np.column_stack(target.features(evidence.values[some]))
    curved = likeness(cells**2, np.c_[left, abs(left)])
    return np.asarray(np.sqrt(likeness(cells, own)) + 2 * np.sqrt(curved))


def _knots(evidence: Evidence, numbers: Ints) -> list[Floats]:
    """At quantiles of the rows with gaps and without, where enough of the latter lie beyond."""
    rows = len(evidence.cells)
    seen = np.sort(evidence.cells[:, numbers], axis=0)
    gaps = evidence.gaps[evenly_spaced(len(evidence.gaps), rows // 2)][:, numbers]
    both = np.sort(np.vstack([seen[evenly_spaced(rows, 4000)], gaps]), axis=0)
    count = int(np.clip(rows**0.25, 3, 11))
    # The tails get more than their share, since the points lie further apart there.
    shares = (1 - np.cos(np.pi * np.arange(1, count + 1) / (count + 1))) / 2
    knots, edge = both[(shares * len(both)).astype(int)], min(_ROWS_BEYOND_A_KNOT, rows // 3)
    is_inside = (knots >= seen[edge]) & (knots <= seen[-1 - edge])
    is_inside &= (knots > seen[0]) & (knots < seen[-1])
    is_inside[1:] &= np.diff(knots, axis=0) > 0
    return [own[inside] for own, inside in zip(knots.T, is_inside.T, strict=True)]


def _forward(matrix: Floats, candidates: Selection, errors: Floats, room: int) -> Bools:
    """Add the group that explains most, while one passes. `matrix` ends with the candidates."""
    search = _Search(matrix, errors, len(candidates.terms))
    chosen, groups, responses = candidates.is_fixed.copy(), candidates.groups, errors.shape[1]
    search.add(np.flatnonzero(chosen))
    sizes = np.bincount(groups)
    starts, is_open = np.cumsum(sizes) - sizes, np.bincount(groups, chosen) == 0
    # Products are many, so each has to pass a higher bar than a curve.
    terms = candidates.terms.only(starts)
    kinds = np.where(terms.third >= 0, 2, (terms.second >= 0) & (terms.second != terms.first))
    rivals = np.bincount(kinds)[kinds] * np.where(kinds == 2, 3, 1)
    bars = chdtri(sizes * responses, np.minimum(_CHANCE / rivals, 0.03))
    for _ in range(_MOST_ADDED):
        is_open &= sizes <= room
        gains = search.gains()[starts]
        for group in np.flatnonzero(is_open & (sizes > 1)).tolist():
            gains[group] = search.joint_gain(slice(starts[group], starts[group] + sizes[group]))
        margins = np.where(is_open, gains - bars, 0)
        if margins[best := int(margins.argmax())] <= 0:
            break
        members, is_open[best] = np.flatnonzero(groups == best), False
        if len(members) > 1 or search.robust_gain(members[0]) > 0.6 * bars[best]:
            search.add(members)
            chosen[members], room = True, room - len(members)
    return chosen


class _Search:
    """The cross-products of the candidates and the errors, given the terms that are in."""

    def __init__(self, matrix: Floats, errors: Floats, count: int) -> None:
        self._cells, self._count = np.hstack([matrix, errors]), count
        self._first = matrix.shape[1] - count
        self._whole = self._cells.T @ self._cells
        self._faint = 1e-6 * self._whole.diagonal()[self._first :] + 1e-12
        self._used = np.arange(self._first)
        self._left = self._whole[self._first :, self._first :].copy()
        shared = self._whole[: self._first, self._first :]
        self._left -= shared.T @ self._solved(shared)

    def _solved(self, right: Floats) -> Floats:
        gram = self._whole[np.ix_(self._used, self._used)]
        return np.asarray(np.linalg.solve(gram + np.diag(1e-8 * gram.diagonal() + 1e-12), right))

    @property
    def _variances(self) -> Floats:
        freedom = max(len(self._cells) - len(self._used), 1)
        return (self._left.diagonal()[self._count :] + self._faint[self._count :]) / freedom

    def add(self, members: Ints) -> None:
        shared = self._left[members]
        own = shared[:, members] + np.diag(self._faint[members])
        self._left -= shared.T @ np.linalg.solve(own, shared)
        self._used = np.append(self._used, self._first + members)

    def gains(self) -> Floats:
        """Chi-squared for each candidate alone."""
        count = self._count
        explained = self._left[:count, count:] ** 2 @ (1 / self._variances)
        return np.asarray(explained / (np.abs(self._left.diagonal()) + self._faint)[:count])

    def joint_gain(self, members: slice) -> float:
        own = self._left[members, members] + np.diag(self._faint[members])
        shared = self._left[members, self._count :]
        return float((shared * np.linalg.solve(own, shared)).sum(axis=0) @ (1 / self._variances))

    def robust_gain(self, member: int) -> float:
        """With the sandwich variance, so that a few far rows cannot make the case alone."""
        wanted = self._first + np.append(member, np.arange(self._count, len(self._left)))
        weights = np.zeros((len(self._whole), len(wanted)))
        weights[wanted, np.arange(len(wanted))] = 1
        weights[self._used] -= self._solved(self._whole[np.ix_(self._used, wanted)])
        left = self._cells @ weights
        scores = left[:, :1] * left[:, 1:]
        return float((scores.sum(axis=0) ** 2 / ((scores**2).sum(axis=0) + 1e-300)).sum())
