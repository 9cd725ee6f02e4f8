"""From a frame to its imputations: encode, run a method, decode."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mdcore.errors import InputError
from mdcore.events import EventLog
from mdcore.imputation.choice import Choice, choose_method
from mdcore.imputation.contract import Outcome, Request, Trace
from mdcore.imputation.diagnostics import as_tuples
from mdcore.imputation.methods import METHODS
from mdcore.imputation.result import Fills, Imputed, ImputedColumn
from mdcore.numeric.arrays import Ints
from mdcore.numeric.threads import single_threaded_blas
from mdcore.options import ImputeOptions, Method, parse_options
from mdcore.table.columns import Column, ColumnSettings, Table, as_frame, read_table
from mdcore.table.encoding import Encoded, encode
from mdcore.table.numbers import NumberCodec
from mdcore.table.ordering import dense_ranks, key_order

_MOSTLY_MISSING = 0.8


def impute(
    frame: Any,
    method: Method = "auto",
    m: int = 5,
    seed: int | None = None,
    *,
    columns: ColumnSettings | None = None,
    key: Sequence[str] | str = (),
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Imputed:
    """Make m completed versions of a table.

    `frame` is a Polars frame or anything Polars can take. `columns` maps names to
    `ColumnOptions` or dicts, and `options` are the other fields of `ImputeOptions`. With a `key`,
    the fills do not depend on the order of the rows. `progress` is called with the share done.
    """
    parsed = parse_options(ImputeOptions, {"method": method, "m": m, "seed": seed, **options})
    source = as_frame(frame)
    key = [key] if isinstance(key, str) else key
    order = key_order(source, key) if key else None
    table = read_table(source if order is None else source[order], columns, key)
    imputed = impute_table(table, parsed, choose_method(table, parsed), progress)
    if order is None:
        return imputed
    fills = {name: _in_source_order(cells, order) for name, cells in imputed.fills.items()}
    return replace(imputed, source=source, fills=fills)


def new_seed() -> int:
    return secrets.randbelow(2**31)


def impute_table(
    table: Table,
    options: ImputeOptions,
    choice: Choice,
    progress: Callable[[float], None] | None = None,
) -> Imputed:
    if table.rows == 0:
        raise InputError("The table has no rows. Check the source and any filter on it.")
    seed = new_seed() if options.seed is None else options.seed
    events = EventLog()
    events.extend(table.events)
    request = Request(
        options,
        np.random.SeedSequence(seed),
        events,
        progress or (lambda share: None),
        dense_ranks(table.frame, options.classes, "`classes`") if options.classes else None,
        _places(table, options.order_by) if options.order_by else None,
    )
    wanted = [c for c in table.columns.values() if c.is_filled and c.missing.any()]
    for column in wanted:
        _warn_about(column, choice.method, events)
    encoded = {
        name: encode(column, events)
        for name, column in table.columns.items()
        if column.is_modelled and wanted
    }
    outcome = Outcome([], {})
    if any(column.name in encoded for column in wanted):
        with single_threaded_blas():
            outcome = METHODS[choice.method].impute([e.variable for e in encoded.values()], request)
    fills = {
        column.name: _decode(encoded[column.name], outcome, choice.method == "hotdeck")
        if column.name in encoded
        else _repeat_only_value(column, options.m)
        for column in wanted
    }
    return Imputed(
        method=choice.method,
        reason=choice.reason,
        m=options.m,
        seed=seed,
        columns=tuple(_summary(column, fills, outcome) for column in table.columns.values()),
        events=events.freeze(),
        converged=outcome.converged,
        settings=outcome.settings,
        traces=tuple(_rescaled(t, encoded[t.column]) for t in outcome.traces if t.column in fills),
        source=table.frame,
        fills=fills,
        column_options={name: column.options for name, column in table.columns.items()},
    )


def _places(table: Table, order_by: Sequence[str]) -> Ints:
    return np.argsort(np.argsort(dense_ranks(table.frame, order_by, "`order_by`"), kind="stable"))


def _warn_about(column: Column, method: str, events: EventLog) -> None:
    name = column.name
    if (share := column.missing.mean()) >= _MOSTLY_MISSING:
        events.warn(
            "mostly_missing",
            f"{name} is {share:.0%} missing. Its fills rest on {len(column.observed):,} observed "
            "values, so they say more about the model than about the data.",
            name,
        )
    ignored = [key for key in METHODS[method].ignores if getattr(column.options, key)]
    if ignored:
        events.warn(
            "option_ignored",
            f"{method} does not apply `{'`, `'.join(ignored)}` of {name}. Use `method: mice`.",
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


def _summary(column: Column, fills: dict[str, Fills], outcome: Outcome) -> ImputedColumn:
    filled = len(fills[column.name].rows) if column.name in fills else 0
    return ImputedColumn(
        name=column.name,
        role=column.role,
        reason=column.reason,
        model=outcome.models.get(column.name, "constant") if filled else None,
        missing=int(column.missing.sum()),
        filled=filled,
    )


def _rescaled(trace: Trace, encoded: Encoded) -> Trace:
    codec = encoded.codec
    if not isinstance(codec, NumberCodec):
        return trace
    chains = np.array(trace.chains) * codec.scale + codec.centre + codec.shift
    return replace(trace, chains=as_tuples(chains))


def _in_source_order(fills: Fills, order: Ints) -> Fills:
    rows = order[fills.rows]
    by_row = np.argsort(rows)
    donors = None if fills.donors is None else tuple(order[d[by_row]] for d in fills.donors)
    return Fills(rows[by_row], tuple(values[by_row] for values in fills.values), donors)
