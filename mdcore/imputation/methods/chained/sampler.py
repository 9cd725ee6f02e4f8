"""One chain of chained equations, on one matrix of cross-products.

A column's regression comes from subtracting its missing rows from the whole table's
cross-products, so a visit costs in proportion to the gaps, not to the table.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw
from mdcore.imputation.column_models import COLUMN_MODELS
from mdcore.imputation.column_models.visit import Step, Visit
from mdcore.imputation.imputer import Request, incomplete
from mdcore.numeric.arrays import Floats, Ints, cross_products

Memory = dict[str, Floats]


class Watched(NamedTuple):
    mean: float  # Of a variable's fills.
    association: float  # The length of the vector of its covariances with the other columns.
    residual: float  # The variance that its least-squares model leaves; 1 if it has none.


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
        memories: Sequence[Memory] | None = None,
    ) -> tuple[dict[str, Draw], dict[str, list[Watched]]]:
        """The last sweep's draws, and each variable's state after every sweep."""
        memories = memories or [{} for _ in visits]
        history: dict[str, list[Watched]] = {visit.variable.name: [] for visit in visits}
        memory_of = {v.variable.name: memory for v, memory in zip(visits, memories, strict=True)}
        for sweep in range(1, sweeps + 1):
            for visit, memory in zip(visits, memories, strict=True):
                if visit.held_back and sweep == 1 < sweeps:
                    self._visit(visit.opening(), {}, is_final=False)
                else:
                    self._visit(visit, memory, sweep == sweeps)
                tick()
            for name, states in history.items():
                states.append(self._watch(name, memory_of[name]))
        draws = {name: Draw(self._values[name], self._donors.get(name)) for name in history}
        return draws, history

    def _watch(self, name: str, memory: Memory) -> Watched:
        span = self._design.spans[name]
        with_others = np.delete(self._gram[span], span, axis=1)[:, 1:]
        association = np.linalg.norm(with_others) / len(self._matrix)
        residual = memory.get("residual", 1.0)
        return Watched(float(self._values[name].mean()), float(association), float(residual))

    def _visit(self, visit: Visit, memory: Memory, is_final: bool) -> None:
        variable, request = visit.variable, self._request
        gaps = self._matrix.take(variable.missing, axis=0).astype(np.float64, copy=False)
        step = Step(
            visit,
            self._design,
            self._matrix,
            self._gram,
            gaps,
            is_final,
            request.options.donors,
            memory,
            self._rng,
            request.events,
        )
        draw = COLUMN_MODELS[visit.model].draw(step)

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
