"""The gaps that a joint model cannot draw, drawn by chained equations given those that it did."""

from collections.abc import Mapping, Sequence

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.imputation.methods.chained.planning import Planner
from mdcore.imputation.methods.chained.sampler import Chain
from mdcore.imputation.request import Request

_SWEEPS = 5


class Remainder:
    def __init__(self, design: Design, targets: Sequence[Variable], request: Request) -> None:
        self._design, self._request = design, request
        self._visits = Planner(design, request).sweep(targets) if targets else []
        self.models = {visit.variable.name: visit.model for visit in self._visits}

    def complete(self, draws: Mapping[str, Draw], rng: np.random.Generator) -> dict[str, Draw]:
        if not self._visits:
            return dict(draws)
        design, matrix = self._design, self._design.for_a_chain()
        design.put_all(matrix, {name: draw.values for name, draw in draws.items()})
        sweeps = _SWEEPS if len(self._visits) > 1 else 1
        chain = Chain(design, matrix, self._request, rng)
        return {**draws, **chain.run(self._visits, sweeps).draws}
