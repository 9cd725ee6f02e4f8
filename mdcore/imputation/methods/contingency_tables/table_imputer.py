"""What the methods that fill from a contingency table share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.imputation.imputer import FittedImputer, Imputer, NewRows
from mdcore.imputation.methods.chained.fitted_chain import FittedChain, fit_chain
from mdcore.imputation.methods.contingency_tables.joint_table import (
    JointTable,
    bin_edges,
    in_bins,
    tabulate_axes,
)
from mdcore.imputation.request import Outcome, Request
from mdcore.imputation.traits import MethodTraits
from mdcore.numeric.arrays import Floats


@dataclass(frozen=True)
class FittedTable(FittedImputer, tag="contingency table"):
    axes: Mapping[str, Floats | None]  # For a number, the edges of its bins.
    probabilities: Sequence[Floats]  # Of the cells, for each imputation.
    remainder: FittedChain | None  # Draws the numbers, and the categories that are no axis.

    def draw(self, rows: NewRows, imputation: int) -> dict[str, Draw]:
        by_name = {variable.name: variable for variable in rows.variables}
        axes = [
            by_name[name] if edges is None else in_bins(by_name[name], edges)
            for name, edges in self.axes.items()
        ]
        table, probabilities = tabulate_axes(axes), self.probabilities[imputation]
        if not table.group_probabilities(probabilities).all():
            rows.events.warn(
                "impossible_rows",
                "The observed levels of some rows cannot occur under the model, as when they "
                "break `structural_zeros`. Their gaps took levels at random.",
            )
        draws = {
            axis.name: Draw(levels[axis.missing].astype(np.float64))
            for axis, levels in zip(axes, table.draw_rows(probabilities, rows.noise), strict=True)
            if by_name[axis.name].is_category and len(axis.missing)
        }
        return self.remainder.complete(draws, rows, imputation) if self.remainder else draws


class TableImputer(Imputer):
    traits = MethodTraits()

    def named_axes(self, request: Request) -> list[str]:
        """The columns that the options put into the table."""
        return []

    @abstractmethod
    def sample(self, joint: JointTable, request: Request) -> tuple[Outcome, Sequence[Floats]]:
        """The table's gaps drawn, and the cell probabilities behind each imputation."""

    def impute(self, variables: Sequence[Variable], request: Request) -> Outcome:
        joint = JointTable(variables, request, self.named_axes(request))
        return self.sample(joint, request)[0] if joint.drawn else joint.without_table()

    def fit(self, variables: Sequence[Variable], request: Request) -> FittedImputer:
        joint = JointTable(variables, request, self.named_axes(request), for_new_rows=True)
        if not joint.drawn:
            return fit_chain(variables, variables, joint.without_table().imputations, request)
        outcome, probabilities = self.sample(joint, request)
        drawn = {variable.name for variable in joint.drawn}
        rest = [variable for variable in variables if variable.name not in drawn]
        remainder = fit_chain(variables, rest, outcome.imputations, request) if rest else None
        axes = {
            variable.name: None if variable.is_category else bin_edges(variable)
            for variable in variables
            if variable.name in joint.names
        }
        models = outcome.models | (remainder.models if remainder else {})
        return FittedTable(models, axes, probabilities, remainder)
