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
# The default prior spreads one unit over all the cells. One for each would swamp a sparse table.
PRIOR_MASS = 1.0
_MOST_WORK = 100_000_000


@dataclass(frozen=True)
class FitTest:
    """The G² test of a model against the saturated model, which assumes nothing.

    A model that is itself saturated has a `df` of 0, and no p-value.
    """

    statistic: float
    df: int
    p_value: float | None
    model: str


def two_way(axes: int) -> Margins:
    """Every pair of axes, which is the default model."""
    return list(itertools.combinations(range(axes), min(axes, 2)))


@dataclass(frozen=True)
class LogLinear:
    table: Contingency
    margins: Margins
    possible: Bools  # False for a structural zero.

    @cached_property
    def _margin_places(self) -> Ints:
        """For each margin and each cell of the table, the margin's cell that it counts towards."""
        table = self.table
        if table.size * len(self.margins) > _MOST_WORK:
            raise InputError("The model has too many margins for its table. Name fewer `margins`.")
        if not table.group_probabilities(self.possible.astype(np.float64)).all():
            raise InputError(
                "Some observed rows lie in `structural_zeros`. Correct the conditions."
            )
        return np.array([table.margin(axes) for axes in self.margins])

    def fit(self, prior: float, tolerance: float, max_iterations: int) -> EmResult:
        """Fit by ECM (Meng and Rubin 1993): each E-step is followed by one proportional fitting.

        `prior` is added to each cell's count. For the saturated model this is plain EM.
        """
        places, prior_counts = self._margin_places, prior * self.possible

        def e_step(probabilities: Floats) -> tuple[tuple[Floats, Floats], float]:
            counts, likelihood = self.table.expected(probabilities)
            return (probabilities, counts + prior_counts), likelihood

        def m_step(statistics: tuple[Floats, Floats]) -> Floats:
            return _scale_to_margins(*statistics, places, _UNUSED_RNG, False)

        start = self.possible / self.possible.sum()
        return run_em(e_step, m_step, start, tolerance=tolerance, max_iterations=max_iterations)

    def augment(self, probabilities: Floats, prior: float, rng: np.random.Generator) -> Floats:
        """One step of the sampler (Bayesian IPF, Gelman and others 1995).

        It puts each incomplete unit in a cell at random, then draws new probabilities.
        """
        counts = self.table.split(probabilities, rng) + prior * self.possible
        return _scale_to_margins(probabilities, counts, self._margin_places, rng, True)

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
            [
                csr_array((np.ones(len(cells)), (cells, row[self.possible])))
                for row in self._margin_places
            ]
        )
        return int(np.linalg.matrix_rank((design.T @ design).toarray(), hermitian=True)) - 1


def fit_test_against_saturated(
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


# The compiled function needs a generator even when it draws nothing.
_UNUSED_RNG = np.random.default_rng(0)


@compiled
def _scale_to_margins(
    probabilities: Floats, counts: Floats, places: Ints, rng: np.random.Generator, draw: bool
) -> Floats:
    """One cycle of proportional fitting: scale the table to match each margin of the counts.

    With `draw`, each margin is replaced by a gamma draw around it.
    """
    scaled, filled = probabilities.copy(), np.flatnonzero(counts != counts.min())
    floor = counts.min()
    for place in places:
        size = place[-1] + 1
        target, current = np.full(size, floor * len(place) / size), np.zeros(size)
        for occupied in filled:
            target[place[occupied]] += counts[occupied] - floor
        for cell in range(len(place)):
            current[place[cell]] += scaled[cell]
        if draw:
            for k in range(size):
                # Kept above 0, because scaling could never raise a probability of 0 again.
                target[k] = max(rng.standard_gamma(target[k]), 1e-12) if target[k] > 0 else 0.0
        total = target.sum()
        for k in range(size):
            target[k] = target[k] / total / current[k] if current[k] > 1e-290 else 0.0
        for cell in range(len(place)):
            scaled[cell] *= target[place[cell]]
    return scaled
