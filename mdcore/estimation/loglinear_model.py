"""Hierarchical log-linear models for a partly classified table (Schafer 1997, chapter 8)."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from mdcore.errors import InputError
from mdcore.estimation.contingency import Contingency
from mdcore.estimation.em_algorithm import EmResult, run_em
from mdcore.numeric.arrays import Bools, Floats, Ints, compiled

Margins = Sequence[Sequence[int]]
# One unit in all. One a cell would swamp a sparse table.
PRIOR_MASS = 1.0
_MOST_WORK = 100_000_000


@dataclass(frozen=True)
class FitTest:
    """G² against the saturated model. With no degree of freedom there is no p-value."""

    statistic: float
    df: int
    p_value: float | None
    model: str


def two_way(axes: int) -> Margins:
    return list(itertools.combinations(range(axes), min(axes, 2)))


@dataclass(frozen=True)
class LogLinear:
    table: Contingency
    margins: Margins
    possible: Bools  # False for a structural zero.

    @cached_property
    def _places(self) -> Ints:
        table = self.table
        if table.size * len(self.margins) > _MOST_WORK:
            raise InputError("The model has too many margins for its table. Name fewer `margins`.")
        if not table.group_probabilities(self.possible.astype(np.float64)).all():
            raise InputError(
                "Some observed rows lie in `structural_zeros`. Correct the conditions."
            )
        return np.array([table.margin(axes) for axes in self.margins])

    def fit(self, prior: float, tolerance: float, max_iterations: int) -> EmResult:
        """ECM (Meng and Rubin 1993): an E-step, then one cycle of proportional fitting.

        `prior` is added to each cell's count. With the one full margin this is plain EM.
        """
        places, flattening = self._places, prior * self.possible

        def e_step(probabilities: Floats) -> tuple[tuple[Floats, Floats], float]:
            counts, likelihood = self.table.expected(probabilities)
            return (probabilities, counts + flattening), likelihood

        def m_step(statistics: tuple[Floats, Floats]) -> Floats:
            return _cycle(*statistics, places, _NO_DRAWS, False)

        start = self.possible / self.possible.sum()
        return run_em(e_step, m_step, start, tolerance=tolerance, max_iterations=max_iterations)

    def augment(self, probabilities: Floats, prior: float, rng: np.random.Generator) -> Floats:
        """An I-step, then one cycle of Bayesian IPF (Gelman and others 1995)."""
        counts = self.table.split(probabilities, rng) + prior * self.possible
        return _cycle(probabilities, counts, self._places, rng, True)

    def prior_for(self, asked: float | None) -> float:
        return PRIOR_MASS / int(self.possible.sum()) if asked is None else asked

    @property
    def free_parameters(self) -> int:
        shape = self.table.shape
        if any(len(axes) == len(shape) for axes in self.margins):
            return int(self.possible.sum()) - 1
        if self.possible.all():
            terms = {
                term
                for axes in self.margins
                for size in range(1, len(axes) + 1)
                for term in itertools.combinations(sorted(axes), size)
            }
            return sum(math.prod(shape[axis] - 1 for axis in term) for term in terms)
        from scipy.sparse import csr_array, hstack

        cells = np.arange(self.possible.sum())
        design = hstack(
            [csr_array((np.ones(len(cells)), (cells, row[self.possible]))) for row in self._places]
        )
        return int(np.linalg.matrix_rank((design.T @ design).toarray(), hermitian=True)) - 1


def against_saturated(
    table: Contingency, fitted: Floats, parameters: int, possible: Bools, model: str
) -> FitTest:
    df = int(possible.sum()) - 1 - parameters
    if df == 0:
        return FitTest(0.0, 0, None, model)
    saturated = LogLinear(table, [range(len(table.shape))], possible).fit(0, 1e-8, 1000)
    gain = table.log_likelihood(saturated.parameters) - table.log_likelihood(fitted)
    statistic = max(2 * gain, 0.0)
    return FitTest(statistic, df, float(chdtrc(df, statistic)), model)


def margins_in_words(margins: Margins, names: Sequence[str]) -> str:
    if len(names) > 2 and list(margins) == two_way(len(names)):
        return "all two-way associations"
    return " + ".join(":".join(names[axis] for axis in axes) for axes in margins)


_NO_DRAWS = np.random.default_rng(0)


@compiled
def _cycle(
    probabilities: Floats, counts: Floats, places: Ints, rng: np.random.Generator, draw: bool
) -> Floats:
    """Scale the table to each margin of the counts in turn, or to gamma draws around them."""
    scaled, filled = probabilities.copy(), np.flatnonzero(counts != counts.min())
    floor = counts.min()
    for place in places:
        size = place[-1] + 1
        target, current = np.full(size, floor * len(place) / size), np.zeros(size)
        for held in filled:
            target[place[held]] += counts[held] - floor
        for cell in range(len(place)):
            current[place[cell]] += scaled[cell]
        if draw:
            for k in range(size):
                # A margin that underflowed to 0 could never come back.
                target[k] = max(rng.standard_gamma(target[k]), 1e-12) if target[k] > 0 else 0.0
        total = target.sum()
        for k in range(size):
            target[k] = target[k] / total / current[k] if current[k] > 1e-290 else 0.0
        for cell in range(len(place)):
            scaled[cell] *= target[place[cell]]
    return scaled
