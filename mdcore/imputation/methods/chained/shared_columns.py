"""Chained equations whose parameters come from all the partitions of a table.

A model that has no statistics that add up, as a tree has not, is fitted in each partition. Donors
always come from the partition itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from mdcore.data.dataset import Dataset
from mdcore.data.design import Design
from mdcore.data.partitions import Partition
from mdcore.data.sample_encoding import SampleEncoding
from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog
from mdcore.imputation.column_models import COLUMN_MODELS
from mdcore.imputation.column_models.column_model import (
    CompletedPartition,
    FittedColumn,
    MergingModel,
    Statistics,
)
from mdcore.imputation.column_models.visit import Visit, VisitKey, with_forms_of
from mdcore.imputation.methods.chained.normal_start import NormalStart
from mdcore.imputation.methods.chained.planning import Planner
from mdcore.imputation.methods.chained.sampler import Chain
from mdcore.imputation.methods.chained.tailoring import ChainPlan
from mdcore.imputation.request import Outcome, Request, SharedFit, Stream, incomplete, make_request
from mdcore.numeric.arrays import Floats
from mdcore.numeric.threads import in_threads, single_threaded_blas
from mdcore.options import ImputeOptions

_FEWEST_SWEEPS_TO_FIT = 5

ColumnParameters = Mapping[VisitKey, FittedColumn]


@dataclass(frozen=True)
class SharedColumns(SharedFit):
    plan: Sequence[Visit]  # Made on the sample, so that every partition has the same predictors.
    imputations: Sequence[ColumnParameters]
    sweeps: int
    start: NormalStart | None = None


def plan_for_partitions(sample: Sequence[Variable], request: Request) -> list[Visit]:
    """The visits hold no rows, since they travel to every worker."""
    no_rows = {variable.name: variable.holding(np.zeros(0)) for variable in sample}
    return [v.on(no_rows) for v in Planner(Design(sample), request).sweep(keep_empty=True)]


def merging_model(visit: Visit) -> MergingModel | None:
    """The visit's model, if its parameters can come from all partitions."""
    model = COLUMN_MODELS[visit.model]
    return model if isinstance(model, MergingModel) and model.merges(visit) else None


def fit_across_partitions(
    dataset: Dataset,
    request: Request,
    start: Outcome,
    first: Sequence[ColumnParameters],
    pilot: ChainPlan,
) -> SharedColumns:
    """`start` is a run on the sample, `first` its parameters and `pilot` its plan.

    1. Impute every partition with the parameters, and add up each model's statistics.
    2. Draw new parameters from those, and repeat, so that the start is forgotten.
    """
    plan = plan_for_partitions(dataset.encoding.variables, request)
    plan, sweeps = with_forms_of(pilot.visits, plan), start.settings["sweeps"]
    merging = [(visit, model) for visit in plan if (model := merging_model(visit))]
    # One pass; another for Newton's method; and another where fills feed other columns' models.
    passes = bool(merging) * (1 + any(model.is_iterative for _, model in merging) + (len(plan) > 1))
    outcome = replace(start, imputations=[], settings={"sweeps": sweeps, "passes": passes})
    parameters = [{v.key: own[v.key] for v, _ in merging if v.key in own} for own in first]
    for number in range(1, passes + 1):
        current = SharedColumns(outcome, plan, parameters, -(-int(sweeps) // 2), pilot.start)
        work = partial(_statistics, dataset.encoding, current, request.options, number)
        parameters = [
            {
                visit.key: model.from_statistics(visit, totals[visit.key], request.options, rng)
                for visit, model in merging
            }
            for totals, rng in zip(dataset.total(work, _added), request.generators(), strict=True)
        ]
    return SharedColumns(outcome, plan, parameters, int(sweeps), pilot.start)


def fill_partition(
    variables: Sequence[Variable], shared: SharedColumns, request: Request
) -> Outcome:
    design, visits = Design(variables), _visits(variables, shared, request)
    imputations = in_threads(
        lambda pair: _run_chain(design, visits, shared, request, *pair)[0],
        list(enumerate(request.generators())),
        len(variables[0].values) * len(design.owners),
    )
    return Outcome(imputations, {visit.variable.name: visit.model for visit in visits})


def _visits(variables: Sequence[Variable], shared: SharedColumns, request: Request) -> list[Visit]:
    """The shared plan on these rows, and then visits for columns that the sample had complete."""
    by_name = {variable.name: variable for variable in variables}
    visits = [visit.on(by_name) for visit in shared.plan]
    planned = {visit.variable.name for visit in visits}
    rest = [variable for variable in incomplete(variables) if variable.name not in planned]
    return visits + (Planner(Design(variables), request).sweep(rest) if rest else [])


def _run_chain(
    design: Design,
    visits: Sequence[Visit],
    shared: SharedColumns,
    request: Request,
    imputation: int,
    rng: np.random.Generator,
) -> tuple[dict[str, Draw], Floats]:
    """The draws, and the design matrix that they complete."""
    due = [visit for visit in visits if len(visit.variable.missing[visit.part])]
    fixed, matrix = shared.imputations[imputation], design.matrix()
    sweeps = shared.sweeps if len(due) > 1 else 1
    if len(due) > 1 and any(visit.key not in fixed for visit in due):
        sweeps = max(sweeps, _FEWEST_SWEEPS_TO_FIT)
    start = shared.start.draw(design.variables, rng) if shared.start and due else None
    return Chain(design, matrix, request, rng, start).run(due, sweeps, fixed=fixed).draws, matrix


def _statistics(
    encoding: SampleEncoding,
    shared: SharedColumns,
    options: ImputeOptions,
    number: int,
    partition: Partition,
) -> list[dict[VisitKey, Statistics]]:
    """For each imputation, the statistics of the partition's own rows in pass `number`."""
    frame, rows = partition.frame, partition.frame.height
    if encoding.lacks_donors(frame):
        frame = pl.concat([frame, encoding.sample.frame], rechunk=True)
    table, events = encoding.sample.like(frame), EventLog()
    variables = [encoded.variable for encoded in encoding.encode(table, events).values()]
    request = make_request(table, options, events, (Stream.FITTING, number, partition.index))
    design, visits = Design(variables), _visits(variables, shared, request)

    def of_imputation(k: int, rng: np.random.Generator) -> dict[VisitKey, Statistics]:
        matrix = _run_chain(design, visits, shared, request, k, rng)[1]
        completed = CompletedPartition(design, matrix[:rows])
        current = shared.imputations[k] if number > 1 else {}
        return {
            visit.key: model.statistics(visit, completed, current.get(visit.key), rng)
            for visit in visits[: len(shared.plan)]
            if (model := merging_model(visit))
        }

    with single_threaded_blas():
        streams = list(enumerate(request.generators()))
        return in_threads(lambda pair: of_imputation(*pair), streams, rows * len(design.owners))


def _added(
    first: list[dict[VisitKey, Statistics]], second: list[dict[VisitKey, Statistics]]
) -> list[dict[VisitKey, Statistics]]:
    return [
        {key: tuple(map(np.add, one[key], other[key])) for key in one}
        for one, other in zip(first, second, strict=True)
    ]
