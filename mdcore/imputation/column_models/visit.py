"""What a column's model sees when the sampler visits it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Variable
from mdcore.events import EventLog, listed
from mdcore.numeric.arrays import Floats, Ints, gathered
from mdcore.numeric.linalg import LeastSquares, least_squares


@dataclass(frozen=True)
class Visit:
    """One draw in a sweep: of `variable`, at `variable.missing[part]`, from `predictors`."""

    variable: Variable
    model: str
    predictors: Ints  # Design columns, the intercept first.
    part: slice | Ints
    ridge: float = 0.0
    twins: tuple[str, ...] = ()  # Columns that repeat it. `part` is where they are all missing,
    is_blind: bool = False  # if it is drawn without them, and otherwise the rest.
    held_back: tuple[int, ...] = ()  # Design columns that the first of several sweeps leaves out.

    @property
    def key(self) -> str:
        return f"{int(self.is_blind)} {self.variable.name}"

    def opening(self) -> "Visit":
        return replace(self, predictors=np.setdiff1d(self.predictors, self.held_back))

    def on(self, variables: Mapping[str, Variable]) -> "Visit":
        """The same visit to other rows."""
        variable = variables[self.variable.name]
        if not self.twins:
            return replace(self, variable=variable)
        unseen = np.all([variables[name].mask[variable.missing] for name in self.twins], axis=0)
        return replace(self, variable=variable, part=np.flatnonzero(unseen == self.is_blind))


@dataclass(frozen=True)
class Step:
    visit: Visit
    design: Design
    matrix: Floats  # The whole design, with the current fills.
    gram: Floats  # Its cross-products.
    gaps: Floats  # Its rows that miss the variable.
    is_final: bool  # Only then must every row be used.
    donors: int
    memory: dict[str, Floats]  # Carried to this chain's next visit, for warm starts.
    rng: np.random.Generator
    events: EventLog

    @property
    def variable(self) -> Variable:
        return self.visit.variable

    @property
    def is_shared(self) -> bool:
        """Whether `memory` holds parameters from all of the table, which are not to be refitted."""
        return "shared" in self.memory

    def observed_predictors(self, among: Ints | slice = slice(None)) -> Floats:
        return gathered(self.matrix, self.variable.observed[among], self.visit.predictors)

    @cached_property
    def recipients(self) -> Floats:
        """The rows that are to be drawn."""
        return self.gaps[self.visit.part]

    @cached_property
    def recipient_predictors(self) -> Floats:
        return self.recipients.take(self.visit.predictors, axis=1)

    def widen(self, coefficients: Floats) -> Floats:
        """Coefficients for every design column, so that no predictors need gathering."""
        wide = np.zeros(self.matrix.shape[1])
        wide[self.visit.predictors] = coefficients
        return wide

    def regress_own_column(self) -> LeastSquares:
        """From the whole table's cross-products, less those of the gaps' rows."""
        used = np.append(self.visit.predictors, self.design.spans[self.variable.name].start)
        if 2 * len(used) > len(self.gram):  # Then gathering the columns costs more than it saves.
            observed = (self.gram - self.gaps.T @ self.gaps).take(used, axis=0).take(used, axis=1)
        else:
            gaps = self.gaps.take(used, axis=1)
            observed = gathered(self.gram, used, used) - gaps.T @ gaps
        # What is left of a column that is zero in the observed rows is rounding error.
        vanished = observed.diagonal() < 1e-12 * np.maximum(self.gram.diagonal()[used], 1e3)
        if vanished.any():
            observed[vanished] = observed[:, vanished] = 0.0
        return self.solve(observed)

    def regress(self, response: Floats, weights: Floats | None = None) -> LeastSquares:
        """Regress any response, given for the observed rows."""
        rows = np.column_stack([self.observed_predictors(), response])
        return self.solve((rows if weights is None else rows * weights[:, None]).T @ rows)

    def solve(self, gram: Floats) -> LeastSquares:
        fit = solve(gram, self.visit.ridge)
        self.memory["residual"] = np.array(fit.residual_squares / len(self.variable.observed))
        if self.is_final and not fit.kept.all():
            owners = dict.fromkeys(self.design.owners[j] for j in self.visit.predictors[~fit.kept])
            self.events.note(
                "dropped_predictor",
                f"The model for {self.variable.name} leaves out all or part of {listed(owners)}: "
                "constant, or a combination of other predictors, where it is observed.",
                self.variable.name,
            )
        return fit


def solve(gram: Floats, ridge: float) -> LeastSquares:
    if ridge:
        slopes = np.arange(1, len(gram) - 1)
        gram[slopes, slopes] += ridge
    return least_squares(gram)
