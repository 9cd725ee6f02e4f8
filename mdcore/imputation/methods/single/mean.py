"""Mean, median or mode imputation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.imputation.imputer import FittedImputer, Imputer, NewRows
from mdcore.imputation.request import Outcome, Request, incomplete
from mdcore.imputation.traits import CONSTANT, MethodTraits, ModelTraits


@dataclass(frozen=True)
class FittedConstants(FittedImputer, tag="constants"):
    values: Mapping[str, float]
    donors: Mapping[str, int]  # A number's mode is copied from a row, so that it stays exact.

    def draw(self, rows: NewRows, imputation: int) -> dict[str, Draw]:
        return self.for_gaps_of(rows.variables)

    def for_gaps_of(self, variables: Sequence[Variable]) -> dict[str, Draw]:
        """For those of the variables that have a constant."""
        return {
            v.name: Draw(
                np.full(len(v.missing), self.values[v.name]),
                np.full(len(v.missing), self.donors[v.name]) if v.name in self.donors else None,
            )
            for v in incomplete(variables)
            if v.name in self.values
        }


class CentralValue(Imputer):
    """Every gap of a number takes its `statistic`, and every gap of a category its mode."""

    traits = MethodTraits(is_single=True, main_option="statistic")
    own_models: ClassVar[Mapping[str, ModelTraits]] = dict.fromkeys(
        ("mean", "median", "mode"), CONSTANT
    )

    def fit(self, variables: Sequence[Variable], request: Request) -> FittedConstants:
        statistic, values, donors = request.options.statistic, {}, {}
        for variable in variables:
            name, seen = variable.name, variable.values[variable.observed]
            if variable.is_category:
                values[name] = float(variable.level_counts.argmax())
            elif statistic == "mode":
                _, first, counts = np.unique(seen, return_index=True, return_counts=True)
                donors[name] = int(variable.observed[first[counts.argmax()]])
                values[name] = float(variable.values[donors[name]])
            else:
                values[name] = float(seen.mean() if statistic == "mean" else np.median(seen))
        models = {v.name: "mode" if v.is_category else str(statistic) for v in variables}
        return FittedConstants(models, values, donors)

    def impute(self, variables: Sequence[Variable], request: Request) -> Outcome:
        fitted = self.fit(incomplete(variables), request)
        return Outcome([fitted.for_gaps_of(variables)], fitted.models)
