"""One chain of chained equations, on one matrix of cross-products.

A column's regression comes from subtracting its missing rows from the whole table's
cross-products, so a visit costs in proportion to the gaps, not to the table.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mdcore.imputation.chained.models import MODELS
from mdcore.imputation.chained.step import Step, Visit
from mdcore.imputation.contract import Request, incomplete
from mdcore.numeric.arrays import Floats, Ints, cross_products
from mdcore.table.design import Design
from mdcore.table.variables import Draw

Memory = dict[str, Floats]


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
        self._gram, self._refits = cross_products(matrix), True

    def run(
        self,
        visits: Sequence[Visit],
        sweeps: int,
        tick: Callable[[], None] = lambda: None,
        memories: Sequence[Memory] | None = None,
    ) -> tuple[dict[str, Draw], dict[str, list[float]]]:
        """The last sweep's draws, and each variable's mean fill after every sweep."""
        memories = memories or [{} for _ in visits]
        self._refits = not all("shared" in memory for memory in memories)
        means: dict[str, list[float]] = {visit.variable.name: [] for visit in visits}
        for sweep in range(1, sweeps + 1):
            for visit, memory in zip(visits, memories, strict=True):
                self._visit(visit, memory, sweep == sweeps)
                tick()
            for name, trace in means.items():
                trace.append(float(self._values[name].mean()))
        return {name: Draw(self._values[name], self._donors.get(name)) for name in means}, means

    def _visit(self, visit: Visit, memory: Memory, is_final: bool) -> None:
        variable, request = visit.variable, self._request
        gaps = self._matrix.take(variable.missing, axis=0).astype(np.float64, copy=False)
        observed_gram = self._gram - gaps.T @ gaps if self._refits else self._gram
        # What is left of a column that is zero in the observed rows is rounding error.
        vanished = observed_gram.diagonal() < 1e-12 * self._gram.diagonal()
        if vanished.any():
            observed_gram[vanished] = observed_gram[:, vanished] = 0.0
        step = Step(
            visit,
            self._design,
            self._matrix,
            observed_gram,
            gaps[visit.part],
            is_final,
            request.options.donors,
            memory,
            self._rng,
            request.events,
        )
        draw = MODELS[visit.model].draw(step)

        values = self._values[variable.name]
        values[visit.part] = draw.values
        if draw.donors is not None and is_final:
            donors = self._donors.setdefault(variable.name, np.zeros(len(values), dtype=np.int64))
            donors[visit.part] = draw.donors

        span = self._design.spans[variable.name]
        self._design.put(gaps, variable, slice(None), values)
        self._matrix[variable.missing, span] = gaps[:, span]
        if self._refits:
            gaps[:, span] = gaps[:, span].astype(self._matrix.dtype)  # As they were stored.
            self._gram[span] = observed_gram[span] + gaps[:, span].T @ gaps
            self._gram[:, span] = self._gram[span].T
