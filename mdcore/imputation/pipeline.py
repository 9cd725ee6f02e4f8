"""From a table to its imputations: encode, run a method, decode."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from mdcore.data.columns import Column, Table
from mdcore.data.encoding import Encoded, encode
from mdcore.errors import InputError
from mdcore.events import EventLog
from mdcore.imputation.adjustment import adjusted
from mdcore.imputation.basis import Basis
from mdcore.imputation.column_models import COLUMN_MODELS
from mdcore.imputation.derived import solve_for_inputs, with_derived
from mdcore.imputation.diagnostics import as_tuples
from mdcore.imputation.dispatch import run_method, table_count
from mdcore.imputation.imputer import Outcome, Shared, Spread, make_request
from mdcore.imputation.method_choice import Choice
from mdcore.imputation.result import Fills, Imputed, ImputedColumn, Trace
from mdcore.numeric.threads import single_threaded_blas
from mdcore.options import ImputeOptions

_MOSTLY_MISSING = 0.8
_MODELS_WITH_PREDICTORS = {*COLUMN_MODELS, "random", "nearest", "knn"}


def new_seed() -> int:
    return secrets.randbelow(2**31)


def impute_table(
    source: Table,
    options: ImputeOptions,
    choice: Choice,
    progress: Callable[[float], None] | None = None,
    *,
    basis: Basis | None = None,
    stream: tuple[int, ...] = (0,),
    remote: Spread | None = None,
) -> Imputed:
    """With a `basis`, the table is one batch of a larger one."""
    if source.rows == 0:
        raise InputError("The table has no rows. Check the source and any filter on it.")
    assert options.seed is not None, "the caller resolves it, so that the trial shares it"
    events = EventLog()
    events.extend(source.events)
    table, solved = solve_for_inputs(source, events)
    request = make_request(table, choice.applied(options), events, stream)
    request = replace(request, progress=progress or request.progress, remote=remote)
    m = table_count(request.options)
    wanted = [c for c in table.columns.values() if c.is_drawn and c.missing.any()]
    encoded: dict[str, Encoded] = {}
    if wanted and basis:
        encoded = basis.encode(table, events)
        if basis.parameters:
            request = replace(
                request, shared=Shared(basis.variables, basis.parameters, basis.sweeps)
            )
    elif wanted:
        encoded = {c.name: encode(c, events) for c in table.columns.values() if c.is_modelled}
    outcome = Outcome([], {})
    if any(column.name in encoded for column in wanted):
        with single_threaded_blas():
            outcome = run_method([e.variable for e in encoded.values()], request)
    request.progress(1.0)
    fills = {}
    for column in wanted:
        _warn_about(column, outcome.models.get(column.name), events)
        fills[column.name] = (
            _decode(encoded[column.name], outcome, choice.method == "hotdeck")
            if column.name in encoded
            else _repeat_only_value(column, m)
        )
        shift, scale = column.options.shift, column.options.scale
        fills[column.name] = adjusted(fills[column.name], column, shift, scale, events)
    for name, cells in solved.items():
        fills[name] = replace(cells, values=cells.values * m).joined(fills.get(name))
    fills = with_derived(source, fills, m, events)
    if m == 1 and fills:
        events.warn(
            "single_imputation",
            "One completed table hides the uncertainty of its fills, so it is unfit for "
            "inference: standard errors from it are too small.",
        )
    return Imputed(
        method=choice.method,
        reason=choice.reason,
        m=m,
        seed=options.seed,
        columns=tuple(_summary(c, fills, outcome, solved) for c in source.columns.values()),
        events=events.freeze(),
        converged=outcome.converged,
        settings=outcome.settings,
        traces=tuple(rescaled(t, encoded[t.column]) for t in outcome.traces if t.column in fills),
        source=source.frame,
        fills={name: fills[name] for name in source.columns if name in fills},
        column_options={name: column.options for name, column in source.columns.items()},
        options=request.options,
        fit_test=outcome.fit_test,
        trial=choice.trial,
    )


def _warn_about(column: Column, model: str | None, events: EventLog) -> None:
    name, options = column.name, column.options
    if (share := column.missing.mean()) >= _MOSTLY_MISSING:
        events.warn(
            "mostly_missing",
            f"{name} is {share:.0%} missing. Its fills rest on {len(column.observed):,} observed "
            "values, so they say more about the model than about the data.",
            name,
        )
    ignored = ["model"] if options.model not in (None, model) else []
    if model not in _MODELS_WITH_PREDICTORS:
        ignored += [key for key in ("predictors", "exclude") if getattr(options, key)]
    if ignored and model:
        events.warn(
            "option_ignored",
            f"{name} is filled by a {model} model, which does not apply `{'`, `'.join(ignored)}`. "
            "Use `method: mice`.",
            name,
        )


def _decode(encoded: Encoded, outcome: Outcome, keep_donors: bool) -> Fills:
    """Keep the cells that are gaps; the method also filled those left out of the fit."""
    wanted = encoded.column.missing[encoded.variable.missing]
    draws = [draws[encoded.column.name].only(wanted) for draws in outcome.imputations]
    donors = tuple(draw.donors for draw in draws if draw.donors is not None)
    return Fills(
        encoded.variable.missing[wanted],
        tuple(encoded.decode(draw).alias(encoded.column.name) for draw in draws),
        donors if keep_donors and len(donors) == len(draws) else None,
    )


def _repeat_only_value(column: Column, m: int) -> Fills:
    rows = np.flatnonzero(column.missing)
    return Fills(rows, (column.observed.gather(np.zeros_like(rows)).alias(column.name),) * m)


def _summary(
    column: Column, fills: Mapping[str, Fills], outcome: Outcome, solved: Mapping[str, Fills]
) -> ImputedColumn:
    name = column.name
    filled = len(fills[name].rows) if name in fills else 0
    fallback = "derived" if column.role == "derived" or name in solved else "constant"
    return ImputedColumn(
        name=name,
        role=column.role,
        reason=column.reason,
        model=outcome.models.get(name, fallback) if filled else None,
        missing=int(column.missing.sum()),
        filled=filled,
    )


def rescaled(trace: Trace, encoded: Encoded) -> Trace:
    variable = encoded.variable
    with np.errstate(over="ignore"):
        chains = np.array(trace.chains) * variable.scale + variable.centre
    return replace(trace, chains=as_tuples(chains))
