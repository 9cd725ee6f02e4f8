"""Where chains start: a draw from a normal model of all columns, with skewed ones by their ranks.

Random starting values would blur the relations that the first fits have to find.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mdcore.data.design import Design
from mdcore.data.variables import Variable
from mdcore.imputation.best_values import likeliest_level
from mdcore.imputation.methods.starting_values import StartingValues
from mdcore.imputation.request import incomplete
from mdcore.numeric.arrays import Floats, evenly_spaced
from mdcore.numeric.noise import StreamNoise

_LEARNT_ROWS = 4000
_QUANTILES = 200
_SKEWED = 1.0


@dataclass(frozen=True)
class NormalStart:
    model: StartingValues
    ranked: Mapping[str, tuple[Floats, Floats]]  # Some of a column's values, and their scores.

    @classmethod
    def learnt(cls, variables: Sequence[Variable], rng: np.random.Generator) -> "NormalStart":
        ranked = {v.name: _normal_scores(v) for v in variables if abs(v.skew) > _SKEWED}
        rows = evenly_spaced(len(variables[0].values), _LEARNT_ROWS)
        design = _scored([v.holding(v.values[rows]) for v in variables], ranked)
        return cls(StartingValues.learnt_with_gaps(design, rng), ranked)

    def draw(self, variables: Sequence[Variable], rng: np.random.Generator) -> dict[str, Floats]:
        """A value for every gap."""
        rows = np.flatnonzero(np.any([v.mask for v in variables], axis=0))
        design = _scored([v.holding(v.values[rows]) for v in variables], self.ranked)
        self.model.fill(matrix := design.matrix(), StreamNoise(rng, len(rows)))
        found = {}
        for variable in incomplete(design.variables):
            name, cells = variable.name, matrix[variable.missing, design.spans[variable.name]]
            if variable.is_category:
                found[name] = likeliest_level(variable, cells).values
            elif name in self.ranked:
                found[name] = np.interp(cells[:, 0], *self.ranked[name][::-1])
            else:
                found[name] = np.clip(cells[:, 0], variable.low, variable.high)
        return found


def _normal_scores(variable: Variable) -> tuple[Floats, Floats]:
    some = np.sort(variable.values[variable.observed[evenly_spaced(len(variable.observed), 4000)]])
    values = np.unique(some[evenly_spaced(len(some), _QUANTILES)])
    ranks = np.searchsorted(some, values) + np.searchsorted(some, values, side="right")
    return values, ndtri(ranks / (2 * len(some)))


def _scored(variables: Sequence[Variable], ranked: Mapping[str, tuple[Floats, Floats]]) -> Design:
    return Design(
        [
            v.holding(np.interp(v.values, *ranked[v.name]) + v.values * 0)
            if v.name in ranked
            else v
            for v in variables
        ]
    )
