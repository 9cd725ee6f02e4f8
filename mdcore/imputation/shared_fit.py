"""Drawing each imputation's parameters from all the rows, by statistics that add up."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from mdcore.data.dataset import Batch, Batches
from mdcore.data.variables import Variable
from mdcore.estimation.pseudo_rows import PseudoRows, compress, merged
from mdcore.events import EventLog
from mdcore.imputation.basis import Basis
from mdcore.imputation.imputer import Outcome, Parameters, Request, Shared, incomplete, make_request
from mdcore.imputation.methods.chained import shared
from mdcore.imputation.methods.chained.mice import mice
from mdcore.imputation.methods.normal.da import posterior_draws
from mdcore.imputation.methods.normal.em import bootstrap_estimates
from mdcore.imputation.methods.normal.joint_normal import JointNormal
from mdcore.numeric.arrays import bootstrap_counts, side_by_side
from mdcore.numeric.pattern_index import index_patterns
from mdcore.numeric.threads import in_threads, single_threaded_blas
from mdcore.options import ImputeOptions

# Each pass over the batches has random streams of its own.
_FITTING = 2


def fit_basis(
    batches: Batches, basis: Basis, options: ImputeOptions, events: EventLog
) -> tuple[Basis, Outcome | None]:
    """With no outcome, each batch fits its own models.

    That is valid too, since the batches are random: their parameter draws are wider, but
    independent, so they average out to those of the whole table.
    """
    request = make_request(basis.reference, options, events, (_FITTING,))
    fit = _FITTERS.get(options.method)
    if fit is None or options.by or options.best_value or not incomplete(basis.variables):
        return basis, None
    with single_threaded_blas():
        fitted = fit(batches, basis, request)
    if fitted is None:
        return basis, None
    sweeps = int(fitted.settings.get("sweeps", 1))
    return replace(basis, parameters=fitted.parameters, sweeps=sweeps), fitted


def _pseudo_rows(basis: Basis, options: ImputeOptions, batch: Batch) -> list[PseudoRows | None]:
    """Of the batch, and for `em` of a resample of it for each imputation."""
    variables = [
        e.variable for e in basis.encode(basis.reference.like(batch.frame), EventLog()).values()
    ]
    values = side_by_side([feature for v in variables for feature in v.features(v.values)])
    index = index_patterns([v.mask for v in variables for _ in range(v.width)])
    request = make_request(basis.reference, options, EventLog(), (_FITTING, 0, batch.index))
    resamples = request.generators() if options.method == "em" else []
    with single_threaded_blas():
        return in_threads(
            lambda rng: compress(
                values, index, bootstrap_counts(rng, len(values)) if rng else None
            ),
            [None, *resamples],
            values.size,
        )


def _fit_normal(batches: Batches, basis: Basis, request: Request) -> Outcome | None:
    parts = batches.map(partial(_pseudo_rows, basis, request.options))
    totals = next(parts)
    for part in parts:
        totals = [merged(total, more) for total, more in zip(totals, part, strict=True)]
        if not all(totals):
            request.events.note(
                "fitted_by_batch",
                "Nearly every row has its own pattern, so each batch fits its own normal model.",
            )
            return None
    joint = JointNormal(basis.variables, request)
    joint.data, *resamples = (total for total in totals if total)
    if request.options.method == "em":
        return bootstrap_estimates(joint, request, lambda k, rng: resamples[k], draw=False)
    return posterior_draws(joint, request, draw=False)


def _statistics(
    basis: Basis, options: ImputeOptions, number: int, batch: Batch
) -> list[Parameters]:
    table, events = basis.reference.like(basis.padded(batch.frame)[0]), EventLog()
    variables: Sequence[Variable] = [e.variable for e in basis.encode(table, events).values()]
    request = make_request(table, options, events, (_FITTING, number, batch.index))
    request = replace(request, shared=Shared(basis.variables, basis.parameters, basis.sweeps))
    with single_threaded_blas():
        return shared.collect(variables, request, batch.frame.height, is_first=number == 1)


def _fit_chained(batches: Batches, basis: Basis, request: Request) -> Outcome:
    """1. Start from the reference sample's parameters.
    2. Impute every batch with them, and add up each model's cross-products or scores.
    3. Draw new parameters from those, and repeat, so that the start is forgotten.
    """
    start = mice(basis.variables, request)
    parameters, sweeps = start.parameters, int(start.settings["sweeps"])
    visits = shared.plan(basis.variables, request)
    passes = shared.passes_needed(visits)
    for number in range(1, passes + 1):
        current = replace(basis, parameters=parameters, sweeps=-(-sweeps // 2))
        parts = batches.map(partial(_statistics, current, request.options, number))
        totals = next(parts)
        for part in parts:
            totals = [
                {key: total[key] + more[key] for key in total}
                for total, more in zip(totals, part, strict=True)
            ]
        pairs = zip(totals, request.generators(), strict=True)
        parameters = [shared.update(visits, total, rng) for total, rng in pairs]
    return replace(
        start, imputations=[], parameters=parameters, settings={"sweeps": sweeps, "passes": passes}
    )


_FITTERS: dict[str, Callable[[Batches, Basis, Request], Outcome | None]] = {
    "em": _fit_normal,
    "da": _fit_normal,
    "mice": _fit_chained,
    "monotone": _fit_chained,
}
