"""Chained equations under fixed parameters, for rows that the models were not fitted on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.imputation.best_values import BestValues
from mdcore.imputation.column_models import COLUMN_MODELS, is_tailored
from mdcore.imputation.column_models.column_model import (
    Donors,
    FittedColumn,
    Recipients,
    TrainingRows,
)
from mdcore.imputation.column_models.visit import Visit, with_forms_of
from mdcore.imputation.imputer import FittedImputer, NewRows
from mdcore.imputation.methods.chained.planning import Planner
from mdcore.imputation.methods.chained.shared_columns import SharedColumns
from mdcore.imputation.methods.chained.tailoring import with_forms
from mdcore.imputation.methods.starting_values import StartingValues
from mdcore.imputation.request import Request, incomplete
from mdcore.numeric.arrays import Floats, cross_products
from mdcore.numeric.threads import in_threads

_SWEEPS = 10


@dataclass(frozen=True)
class FittedChain(FittedImputer, tag="chain"):
    """`columns` and `donor_fills` have an entry for each imputation."""

    columns: Sequence[Mapping[str, FittedColumn]]
    donors: Sequence[Variable]
    donor_fills: Sequence[Mapping[str, Floats]]  # Matching scores a donor on all its columns.
    start: StartingValues
    sweeps: int
    gives_best_values: bool = False

    def draw(self, rows: NewRows, imputation: int) -> dict[str, Draw]:
        return self.complete({}, rows, imputation)

    def for_best_values(self) -> "FittedChain":
        return replace(self, gives_best_values=True)

    def complete(
        self, given: Mapping[str, Draw], rows: NewRows, imputation: int
    ) -> dict[str, Draw]:
        """The draws that a joint model has `given`, and those of the other variables."""
        fitted, design = self.columns[imputation], Design(rows.variables)
        targets = [variable for variable in incomplete(rows.variables) if variable.name in fitted]
        draws = dict(given)
        if not targets:
            return draws
        matrix, donor_matrix = (
            design.matrix(),
            _completed(self.donors, self.donor_fills[imputation]),
        )
        design.put_all(matrix, {name: draw.values for name, draw in given.items()})
        self.start.fill(matrix, rows.noise)
        donors = {variable.name: Donors(variable, donor_matrix) for variable in self.donors}
        # A row with one gap has nothing to settle, so it waits for the last sweep.
        has_several = np.sum([variable.mask for variable in targets], axis=0) > 1
        best = BestValues()
        for sweep in range(1, self.sweeps + 1):
            for variable in targets:
                name, due = variable.name, has_several[variable.missing] | (sweep == self.sweeps)
                if len(places := variable.missing[due]):
                    recipients = Recipients(
                        matrix[places], rows.noise.of(places), rows.events, origin=(design, places)
                    )
                    draws[name] = fitted[name].draw(recipients, donors[name])
                    design.put(matrix, variable, places, draws[name].values)
                    if self.gives_best_values and 3 * sweep > self.sweeps:
                        expected = fitted[name].expected(recipients, donors[name])
                        best.add(variable, np.flatnonzero(due), draws[name], expected)
        return draws | best.draws()


def fit_chain(
    variables: Sequence[Variable],
    targets: Sequence[Variable],
    imputations: Sequence[Mapping[str, Draw]],
    request: Request,
    formed: Sequence[Visit] = (),
) -> FittedChain:
    """Fit each target's model on each imputation of the variables, whether it has gaps or not.

    `formed` are the visits whose forms have been chosen.
    """
    design = Design(variables)
    planner = Planner(design, request)
    visits = [planner.visit(target, variables) for target in targets]
    fills = [{name: draw.values for name, draw in draws.items()} for draws in imputations]
    first = _completed(variables, fills[0])
    if any(is_tailored(visit.model) for visit in visits):
        visits = with_forms(design, with_forms_of(formed, visits), first, request)

    def fit_imputation(k: int, rng: np.random.Generator) -> dict[str, FittedColumn]:
        shared = request.shared.imputations[k] if isinstance(request.shared, SharedColumns) else {}
        matrix = _completed(variables, fills[k])
        gram = cross_products(matrix)

        def fit(visit: Visit) -> FittedColumn:
            if own := shared.get(visit.key):
                return (
                    own.with_donors(visit.variable, matrix, design.folds, rng)
                    if visit.form
                    else own
                )
            gaps = matrix[visit.variable.missing].astype(np.float64)
            rows = TrainingRows(
                visit, design, matrix, gram, gaps, request.options, rng, request.events
            )
            return COLUMN_MODELS[visit.model].fit(rows)

        return {visit.variable.name: fit(visit) for visit in visits}

    streams = list(enumerate(request.generators(len(fills))))
    cells = len(variables[0].values) * len(design.owners)
    return FittedChain(
        models={visit.variable.name: visit.model for visit in visits},
        columns=in_threads(lambda pair: fit_imputation(*pair), streams, cells),
        donors=variables,
        donor_fills=fills,
        start=StartingValues.learnt_from(first),
        sweeps=request.options.sweeps or _SWEEPS,
        gives_best_values=request.options.best_value,
    )


def _completed(variables: Sequence[Variable], fills: Mapping[str, Floats]) -> Floats:
    design = Design(variables)
    matrix = design.for_a_chain()
    design.put_all(matrix, fills)
    return matrix
