"""A pilot chain, on whose fills each column's form is chosen for all imputations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.design import Design
from mdcore.events import EventLog
from mdcore.imputation.column_models import COLUMN_MODELS, is_tailored
from mdcore.imputation.column_models.column_model import FittedColumn, TrainingRows
from mdcore.imputation.column_models.tailored.tailored_model import TailoredModel
from mdcore.imputation.column_models.visit import Visit, VisitKey
from mdcore.imputation.methods.chained.normal_start import NormalStart
from mdcore.imputation.methods.chained.sampler import Chain
from mdcore.imputation.request import Request
from mdcore.numeric.arrays import Floats
from mdcore.numeric.threads import in_threads

_PILOT_SWEEPS = 2
# Choosing a form takes about as long as a chain's work on so many cells a row.
_CELLS_A_ROW = 200


@dataclass(frozen=True)
class ChainPlan:
    """What all chains share. Without a start, they begin at random observed values."""

    design: Design
    visits: Sequence[Visit]
    start: NormalStart | None = None
    opening: Mapping[VisitKey, FittedColumn] | None = None  # The parameters of the first sweep.

    def chain(self, request: Request, rng: np.random.Generator) -> Chain:
        design = self.design
        start = self.start.draw(design.variables, rng) if self.start else None
        return Chain(design, design.for_a_chain(), request, rng, start)


def tailored(plan: ChainPlan, request: Request) -> ChainPlan:
    """The plan with forms. Rough ones come first, so that the final ones learn from good fills."""
    design, visits = plan.design, plan.visits
    if not any(is_tailored(visit.model) for visit in visits):
        return plan
    quiet, (rng,) = replace(request.for_draws(), events=EventLog()), request.generators(1)
    has_others = len(visits) > 1
    plan = replace(plan, start=NormalStart.learnt(design.variables, rng) if has_others else None)
    chain = plan.chain(quiet, rng)
    if has_others:
        rough = with_forms(design, visits, chain.matrix, quiet, is_rough=True)
        chain.run(rough, _PILOT_SWEEPS, is_rough=True)
    visits = with_forms(design, visits, chain.matrix, request)
    opening = {v.key: chain.fit(v) for v in visits if v.form and has_others}
    return replace(plan, visits=visits, opening=opening)


def with_forms(
    design: Design,
    visits: Sequence[Visit],
    matrix: Floats,
    request: Request,
    is_rough: bool = False,
) -> list[Visit]:
    """`matrix` is the design with fills in its gaps. Under `auto`, a form names its model."""

    def formed(visit: Visit, rng: np.random.Generator) -> Visit:
        model = COLUMN_MODELS[visit.model]
        if visit.form or not isinstance(model, TailoredModel):
            return visit
        nothing = np.zeros((0, 0))
        rows = TrainingRows(
            visit, design, matrix, nothing, nothing, request.options, rng, request.events
        )
        form = model.choose_form(rows, is_rough)
        name = visit.model if visit.model != "auto" else form.name if form else "spline"
        return replace(visit, form=form, model=name)

    pairs = list(zip(visits, request.generators(len(visits)), strict=True))
    return in_threads(
        lambda pair: formed(*pair), pairs, len(matrix) * _CELLS_A_ROW * (not is_rough)
    )
