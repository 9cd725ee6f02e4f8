"""From a table to its imputations: encode, run a method, decode."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mdcore.errors import InputError
from mdcore.events import EventLog
from mdcore.imputation.best_values import averaged
from mdcore.imputation.chained.models import MODELS
from mdcore.imputation.contract import Choice, Outcome, Request, Trace
from mdcore.imputation.derived import solve_for_inputs, with_derived
from mdcore.imputation.diagnostics import as_tuples
from mdcore.imputation.groups import within_groups
from mdcore.imputation.methods import METHODS
from mdcore.imputation.result import Fills, Imputed, ImputedColumn
from mdcore.numeric.arrays import Ints
from mdcore.numeric.threads import single_threaded_blas
from mdcore.options import ImputeOptions
from mdcore.table.columns import Column, Table
from mdcore.table.encoding import Encoded, encode
from mdcore.table.ordering import dense_ranks
from mdcore.table.variables import Variable

_MOSTLY_MISSING = 0.8
_MODELS_WITH_PREDICTORS = {*MODELS, "random", "nearest", "knn"}


def new_seed() -> int:
    return secrets.randbelow(2**31)


def impute_table(
    source: Table,
    options: ImputeOptions,
    choice: Choice,
    progress: Callable[[float], None] | None = None,
) -> Imputed:
    if source.rows == 0:
        raise InputError("The table has no rows. Check the source and any filter on it.")
    seed = new_seed() if options.seed is None else options.seed
    events = EventLog()
    events.extend(source.events)
    table, solved = solve_for_inputs(source, events)
    request = _request(table, choice.applied(options), seed, events, progress)
    m = table_count(request.options)
    wanted = [c for c in table.columns.values() if c.is_drawn and c.missing.any()]
    encoded = {
        c.name: encode(c, events) for c in table.columns.values() if c.is_modelled and wanted
    }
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
        seed=seed,
        columns=tuple(_summary(c, fills, outcome, solved) for c in source.columns.values()),
        events=events.freeze(),
        converged=outcome.converged,
        settings=outcome.settings,
        traces=tuple(_rescaled(t, encoded[t.column]) for t in outcome.traces if t.column in fills),
        source=source.frame,
        fills={name: fills[name] for name in source.columns if name in fills},
        column_options={name: column.options for name, column in source.columns.items()},
        fit_test=outcome.fit_test,
    )


def table_count(options: ImputeOptions) -> int:
    is_single = options.method in METHODS and METHODS[options.method].is_single
    return 1 if is_single or options.best_value else options.m


def run_method(variables: Sequence[Variable], request: Request) -> Outcome:
    """The method in `request.options`, within groups and averaged if those ask for it."""
    options, entry = request.options, METHODS[request.options.method]
    if entry.is_single or (options.best_value and options.method == "em"):
        request = replace(request, options=options.model_copy(update={"m": 1}))
    if request.groups is None:
        outcome = entry.impute(variables, request)
    else:
        outcome = within_groups(entry.impute, variables, request, request.groups)
    if options.best_value and len(outcome.imputations) > 1:
        return replace(outcome, imputations=[averaged(variables, outcome.imputations)])
    return outcome


def _request(
    table: Table,
    options: ImputeOptions,
    seed: int,
    events: EventLog,
    progress: Callable[[float], None] | None,
) -> Request:
    def ranks(key: str) -> Ints | None:
        names = getattr(options, key)
        return dense_ranks(table.frame, names, f"`{key}`") if names else None

    order = ranks("order_by")
    return Request(
        options,
        np.random.SeedSequence(seed),
        events,
        progress or (lambda share: None),
        classes=ranks("classes"),
        order=None if order is None else np.argsort(np.argsort(order, kind="stable")),
        groups=ranks("by"),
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


def _rescaled(trace: Trace, encoded: Encoded) -> Trace:
    variable = encoded.variable
    with np.errstate(over="ignore"):
        chains = np.array(trace.chains) * variable.scale + variable.centre
    return replace(trace, chains=as_tuples(chains))
