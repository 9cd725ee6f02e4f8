"""One chain of chained equations, on one matrix of cross-products.

A column's regression comes from subtracting its missing rows from the whole table's
cross-products, so a visit costs in proportion to the gaps, not to the table.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw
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


class ChainResult(NamedTuple):
    draws: dict[str, Draw]  # Of the last sweep.
    history: dict[str, list[SweepSummary]]
    fitted: dict[VisitKey, FittedColumn]


class Chain:
    """Starts from `matrix`, which it changes; its NaN cells become random observed values."""

    def __init__(
        self, design: Design, matrix: Floats, request: Request, rng: np.random.Generator
    ) -> None:
        self._design, self._matrix, self._request, self._rng = design, matrix, request, rng
        self._values: dict[str, Floats] = {}
        self._donors: dict[str, Ints] = {}
        for variable in incomplete(design.variables):
            if np.isnan(matrix[variable.missing[0], design.spans[variable.name]]).all():
                picks = rng.integers(len(variable.observed), size=len(variable.missing))
                values = self._values[variable.name] = variable.values[variable.observed[picks]]
                design.put(matrix, variable, variable.missing, values)
        self._gram = cross_products(matrix)

    def run(
        self,
        visits: Sequence[Visit],
        sweeps: int,
        tick: Callable[[], None] = lambda: None,
        fixed: Mapping[VisitKey, FittedColumn] | None = None,
    ) -> ChainResult:
        """A visit that has `fixed` parameters draws under them, and fits nothing."""
        history: dict[str, list[SweepSummary]] = {visit.variable.name: [] for visit in visits}
        last_visit = {visit.variable.name: visit.key for visit in visits}
        fixed = fixed or {}
        fitted: dict[VisitKey, FittedColumn] = {}
        for sweep in range(1, sweeps + 1):
            for visit in visits:
                key = visit.key
                if visit.held_back and sweep == 1 < sweeps:
                    self._visit(visit.opening(), is_final=False)
                elif found := self._visit(visit, sweep == sweeps, fixed.get(key), fitted.get(key)):
                    fitted[key] = found
                tick()
            for name, summaries in history.items():
                summaries.append(self._summarise(name, fitted.get(last_visit[name])))
        draws = {name: Draw(self._values[name], self._donors.get(name)) for name in history}
        return ChainResult(draws, history, fitted)

    def _summarise(self, name: str, fitted: FittedColumn | None) -> SweepSummary:
        span = self._design.spans[name]
        with_others = np.delete(self._gram[span], span, axis=1)[:, 1:]
        association = float(np.linalg.norm(with_others) / len(self._matrix))
        residual = fitted.residual if fitted else 1.0
        return SweepSummary(float(self._values[name].mean()), association, residual)

    def _visit(
        self,
        visit: Visit,
        is_final: bool,
        fixed: FittedColumn | None = None,
        previous: FittedColumn | None = None,
    ) -> FittedColumn | None:
        variable, request, rng = visit.variable, self._request, self._rng
        gaps = self._matrix.take(variable.missing, axis=0).astype(np.float64, copy=False)
        rows = gaps[visit.part]
        recipients = Recipients(rows, StreamNoise(rng, len(rows)), request.events)
        donors = Donors(variable, self._matrix, None if is_final else rng)
        fitted = fixed
        if fitted:
            draw = fitted.draw(recipients, donors)
        else:
            training = TrainingRows(
                visit,
                self._design,
                self._matrix,
                self._gram,
                gaps,
                request.options,
                rng,
                request.events,
                is_final,
                previous,
            )
            fitted, draw = COLUMN_MODELS[visit.model].fit_and_draw(training, recipients, donors)
        self._keep(visit, draw, gaps, is_final)
        return fitted

    def _keep(self, visit: Visit, draw: Draw, gaps: Floats, is_final: bool) -> None:
        """Put the draw into the matrix, and bring the cross-products up to date."""
        variable = visit.variable
        values = self._values[variable.name]
        values[visit.part] = draw.values
        if draw.donors is not None and is_final:
            donors = self._donors.setdefault(variable.name, np.zeros(len(values), dtype=np.int64))
            donors[visit.part] = draw.donors

        span = self._design.spans[variable.name]
        before = gaps[:, span].copy()
        self._design.put(gaps, variable, slice(None), values)
        stored = gaps[:, span].astype(self._matrix.dtype)
        self._matrix[variable.missing, span] = gaps[:, span] = stored
        change = stored - before
        self._gram[span] += change.T @ gaps
        self._gram[span, span] += before.T @ change
        self._gram[:, span] = self._gram[span].T
