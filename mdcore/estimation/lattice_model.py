"""The lattice conditional independence model (Perlman and Wu 1999).

For each column, let K be the columns that are observed in every row that observes it. The model
is a product with one factor for each distinct K. These sets are the lattice's join-irreducible
members, so the whole lattice, which can be huge, is never built.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdcore.estimation.contingency import Contingency
from mdcore.estimation.loglinear_model import PRIOR_MASS
from mdcore.numeric.arrays import Floats


@dataclass(frozen=True)
class Factor:
    """One conditional distribution of the model: the axes `own`, given the axes `given`.

    The paper calls them [K] and ⟨K⟩. `counts` has length 1 on every other axis, so that it
    broadcasts over the whole table.
    """

    own: tuple[int, ...]
    given: tuple[int, ...]
    counts: Floats

    def normalised(self, weights: Floats) -> Floats:
        """Turn weights into shares that add up to 1 for each combination of the given levels.

        A combination that no row has takes the overall shares.
        """
        overall = self.counts.sum(axis=self.given, keepdims=True)
        weights = np.where(weights.sum(axis=self.own, keepdims=True) > 0, weights, overall)
        shares: Floats = weights / weights.sum(axis=self.own, keepdims=True)
        return shares


@dataclass(frozen=True)
class Lattice:
    table: Contingency

    @cached_property
    def factors(self) -> list[Factor]:
        table, seen = self.table, self.table.seen
        members = [tuple(np.flatnonzero(seen[column].all(axis=0)).tolist()) for column in seen.T]
        factors = []
        for member in sorted(set(members), key=lambda axes: (len(axes), axes)):
            own = tuple(axis for axis in member if members[axis] == member)
            groups = seen[:, own[0]]
            inside = np.isin(np.arange(len(table.shape)), member)
            counts = np.zeros(np.where(inside, table.shape, 1))
            np.add.at(counts, tuple((table.codes[groups] * inside).T), table.counts[groups])
            factors.append(Factor(own, tuple(a for a in member if a not in own), counts))
        return factors

    def _product(self, conditionals: Sequence[Floats]) -> Floats:
        return np.asarray(math.prod(conditionals, start=np.ones(self.table.shape))).ravel()

    def estimate(self) -> Floats:
        """Each cell's maximum-likelihood probability: the product of the factors' shares."""
        return self._product([factor.normalised(factor.counts) for factor in self.factors])

    def draw(self, prior: float | None, rng: np.random.Generator) -> Floats:
        """Draw the cells' probabilities from the posterior, with a Dirichlet draw for each factor.

        `prior` is a count that is added to each cell of each factor.
        """
        conditionals = []
        for factor in self.factors:
            overall = factor.counts.sum(axis=factor.given, keepdims=True)
            added = PRIOR_MASS * overall / overall.sum() if prior is None else prior
            conditionals.append(factor.normalised(rng.standard_gamma(factor.counts + added)))
        return self._product(conditionals)

    @property
    def free_parameters(self) -> int:
        sizes = (math.prod(self.table.shape[axis] for axis in f.own) for f in self.factors)
        return sum(
            f.counts.size // own * (own - 1) for f, own in zip(self.factors, sizes, strict=True)
        )

    def independences(self, names: Sequence[str]) -> list[str]:
        """What the model assumes, as phrases such as "a independent of b given c"."""

        def words(axes: Sequence[int]) -> str:
            return ", ".join(names[axis] for axis in sorted(axes))

        stated = []
        for first, second in itertools.combinations(self.factors, 2):
            if first.own[0] not in second.given:
                shared = sorted(set(first.given) & set(second.given))
                given = f" given {words(shared)}" if shared else ""
                stated.append(f"{words(first.own)} independent of {words(second.own)}{given}")
        return stated
