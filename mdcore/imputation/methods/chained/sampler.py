"""One chain of chained equations, on one matrix of cross-products.

A column's regression comes from subtracting its missing rows from the whole table's
cross-products, so a visit costs in proportion to the gaps, not to the table.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw
from mdcore.imputation.best_values import BestValues
from mdcore.imputation.column_models import COLUMN_MODELS
from mdcore.imputation.column_models.column_model import (
    Donors,
    FittedColumn,
    Recipients,
    TrainingRows,
)
from mdcore.imputation.column_models.visit import Visit, VisitKey
from mdcore.imputation.request import Request, incomplete
from mdcore.numeric.arrays import Floats, Ints, cross_products
from mdcore.numeric.noise import StreamNoise


class SweepSummary(NamedTuple):
    mean: float  # Of a variable's fills.
    association: float  # The length of the vector of its covariances with the other columns.
    residual: float  # The variance that its least-squares model leaves; 1 if it has none.


class _Step(NamedTuple):
    is_final: bool
    is_settled: bool  # Whether the start is far enough behind for a best value to count.


class ChainResult(NamedTuple):
    draws: dict[str, Draw]  # Of the last sweep.
    history: dict[str, list[SweepSummary]]
    fitted: dict[VisitKey, FittedColumn]


class Chain:
    """Starts from `matrix`, which it changes.

    Its NaN cells take their values from `start`, or else become random observed values.
    """

    def __init__(
        self,
        design: Design,
        matrix: Floats,
        request: Request,
        rng: np.random.Generator,
        start: Mapping[str, Floats] | None = None,
    ) -> None:
        self._design, self.matrix, self._request, self._rng = design, matrix, request, rng
        self._values: dict[str, Floats] = dict(start or {})
        self._donors: dict[str, Ints] = {}
        self._best = BestValues() if request.options.best_value else None
        for variable in incomplete(design.variables):
            if np.isnan(matrix[variable.missing[0], design.spans[variable.name]]).all():
                if start is None:
                    picks = rng.integers(len(variable.observed), size=len(variable.missing))
                    self._values[variable.name] = variable.values[variable.observed[picks]]
                design.put(matrix, variable, variable.missing, self._values[variable.name])
        self._gram = cross_products(matrix)

    def run(
        self,
        visits: Sequence[Visit],
        sweeps: int,
        tick: Callable[[], None] = lambda: None,
        fixed: Mapping[VisitKey, FittedColumn] | None = None,
        opening: Mapping[VisitKey, FittedColumn] | None = None,
        is_rough: bool = False,
    ) -> ChainResult:
        """A visit that has `fixed` parameters draws under them, and fits nothing.

        A tailored model is costly, so it starts from its `opening` and is fitted in every other
        sweep. With `is_rough`, the last sweep is like the others.
        """
        history: dict[str, list[SweepSummary]] = {visit.variable.name: [] for visit in visits}
        last_visit = {visit.variable.name: visit.key for visit in visits}
        fixed, fitted = fixed or {}, dict(opening or {})
        for sweep in range(1, sweeps + 1):
            step = _Step(sweep == sweeps and not is_rough, is_settled=3 * sweep > sweeps)
            for visit in visits:
                key, previous = visit.key, fitted.get(visit.key)
                if visit.form and previous and ((sweeps - sweep) % 2 or sweep == 1 < sweeps):
                    self._visit(visit, step, previous)
                elif visit.held_back and not visit.form and sweep == 1 < sweeps:
                    self._visit(visit.opening(), step)
                elif found := self._visit(visit, step, self._ready(visit, fixed), previous):
                    fitted[key] = found
                tick()
            for name, summaries in history.items():
                summaries.append(self._summarise(name, fitted.get(last_visit[name])))
        draws = {name: Draw(self._values[name], self._donors.get(name)) for name in history}
        return ChainResult(draws | (self._best.draws() if self._best else {}), history, fitted)

    def fit(self, visit: Visit) -> FittedColumn:
        """Roughly, on the present fills."""
        training = self._training(visit, self._gaps(visit), is_final=False, previous=None)
        return COLUMN_MODELS[visit.model].fit(training)

    def _ready(self, visit: Visit, fixed: Mapping[VisitKey, FittedColumn]) -> FittedColumn | None:
        if (own := fixed.get(visit.key)) is None or visit.form is None:
            return own
        return own.with_donors(visit.variable, self.matrix, self._design.folds, self._rng)

    def _summarise(self, name: str, fitted: FittedColumn | None) -> SweepSummary:
        span = self._design.spans[name]
        with_others = np.delete(self._gram[span], span, axis=1)[:, 1:]
        association = float(np.linalg.norm(with_others) / len(self.matrix))
        residual = fitted.residual if fitted else 1.0
        return SweepSummary(float(self._values[name].mean()), association, residual)

    def _gaps(self, visit: Visit) -> Floats:
        return self.matrix.take(visit.variable.missing, axis=0).astype(np.float64, copy=False)

    def _training(
        self, visit: Visit, gaps: Floats, is_final: bool, previous: FittedColumn | None
    ) -> TrainingRows:
        tables = self._design, self.matrix, self._gram, gaps
        options, events = self._request.options, self._request.events
        return TrainingRows(visit, *tables, options, self._rng, events, is_final, previous)

    def _visit(
        self,
        visit: Visit,
        step: _Step,
        fixed: FittedColumn | None = None,
        previous: FittedColumn | None = None,
    ) -> FittedColumn | None:
        variable, gaps, rng = visit.variable, self._gaps(visit), self._rng
        rows, places = gaps[visit.part], variable.missing[visit.part]
        noise, origin = StreamNoise(rng, len(rows)), (self._design, places)
        everyone = Recipients(rows, noise, self._request.events, origin=origin)
        recipients = everyone
        if visit.form and not step.is_final:  # One fold's trees cost less than all of them.
            recipients = replace(everyone, folds=self._design.folds[places])
        donors = Donors(variable, self.matrix, None if step.is_final else rng)
        fitted = fixed
        if fitted:
            draw = fitted.draw(recipients, donors)
        else:
            training = self._training(visit, gaps, step.is_final, previous)
            fitted, draw = COLUMN_MODELS[visit.model].fit_and_draw(training, recipients, donors)
        if self._best and step.is_settled:
            expected = fitted.expected(everyone, donors) if fitted else None
            self._best.add(variable, np.arange(len(gaps))[visit.part], draw, expected)
        self._keep(visit, draw, gaps, step.is_final)
        return fitted

    def _keep(self, visit: Visit, draw: Draw, gaps: Floats, is_final: bool) -> None:
        """Put the draw into the matrix, and bring the cross-products up to date."""
        variable = visit.variable
        values = self._values[variable.name]
        values[visit.part] = draw.values
        if draw.donors is not None and is_final:
            donors = self._donors.setdefault(variable.name, np.full(len(values), -1))
            donors[visit.part] = draw.donors

        span = self._design.spans[variable.name]
        before = gaps[:, span].copy()
        self._design.put(gaps, variable, slice(None), values)
        stored = gaps[:, span].astype(self.matrix.dtype)
        self.matrix[variable.missing, span] = gaps[:, span] = stored
        change = stored - before
        self._gram[span] += change.T @ gaps
        self._gram[span, span] += before.T @ change
        self._gram[:, span] = self._gram[span].T
