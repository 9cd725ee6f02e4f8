"""From a table to its imputations: deduce, encode, draw, decode, and enforce the rules.

A whole table, one partition of a table and the new rows given to a saved model all go this way.
They differ only in their `Drawer`.
"""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from mdcore.data.columns import Column, Table
from mdcore.data.encoding import Encoded
from mdcore.data.ordering import require_sortable
from mdcore.data.variables import Variable
from mdcore.errors import InputError
from mdcore.events import EventLog
from mdcore.imputation.adjustment import adjusted
from mdcore.imputation.diagnostics import as_tuples
from mdcore.imputation.dispatch import table_count
from mdcore.imputation.doubts import warn_of_poor_fits
from mdcore.imputation.method_choice import Choice, with_deduced_columns
from mdcore.imputation.methods import METHODS, MODEL_TRAITS
from mdcore.imputation.request import Outcome
from mdcore.imputation.result import Fills, Imputed, ImputedColumn, Trace
from mdcore.imputation.rules.deduction import deduce
from mdcore.imputation.rules.enforcement import Enforcer
from mdcore.imputation.rules.final_fills import final_fills
from mdcore.imputation.rules.rule_set import TableRule, rules_of
from mdcore.imputation.rules.system import Background
from mdcore.numeric.arrays import Ints
from mdcore.numeric.noise import Hashes
from mdcore.numeric.threads import single_threaded_blas
from mdcore.options import ImputeOptions

_MOSTLY_MISSING = 0.8


class Drawer(Protocol):
    @property
    def background(self) -> Background:
        """What is known beyond the rows that are being filled."""

    def row_hashes(self, table: Table, events: EventLog, rows: Ints) -> Hashes:
        """What these rows' random numbers follow from, where a rule asks for other values."""

    def encode(self, table: Table, events: EventLog) -> dict[str, Encoded]: ...

    def draw(self, table: Table, variables: Sequence[Variable], events: EventLog) -> Outcome: ...


def new_seed() -> int:
    return secrets.randbelow(2**31)


def impute_table(source: Table, options: ImputeOptions, choice: Choice, drawer: Drawer) -> Imputed:
    """`options` are as resolved: they have a seed, and name the chosen method."""
    if source.rows == 0:
        raise InputError("The table has no rows. Check the source and any filter on it.")
    assert options.seed is not None, "the caller resolves it, so that the trial shares it"
    for option in ("order_by", "classes", "by"):
        require_sortable(source.frame, getattr(options, option), f"`{option}`")
    events, m = EventLog(), table_count(options)
    events.extend(source.events)
    background = drawer.background
    rules = rules_of(background.sample or source, choice.structure)
    deduction = deduce(source, rules, background)
    table = deduction.table
    fitted_table = background.sample if background.is_fitted else None
    wanted = [c for c in table.columns.values() if c.is_drawn and c.missing.any()]
    encoded, outcome = drawer.encode(table, events) if wanted else {}, Outcome([], {})
    if any(column.name in encoded for column in wanted):
        with single_threaded_blas():
            outcome = drawer.draw(table, [e.variable for e in encoded.values()], events)

    fills, keep_donors = {}, METHODS[options.method].traits.uses_donors
    for column in wanted:
        name, learnt = column.name, (fitted_table or table).columns[column.name]
        _warn_about(learnt, outcome.models.get(name), events)
        drawn = (
            _decode(column, encoded[name], outcome, keep_donors)
            if name in encoded
            else _repeat_only_value(column, learnt, m)
        )
        fills[name] = adjusted(drawn, learnt, column.options.shift, column.options.scale, events)
    conflicts: dict[str, Ints] = {}
    if rules:
        fills |= {
            name: _decode(column, encoded[name], outcome, keep_donors=False)
            for name, column in table.columns.items()
            if column.guides_inputs and outcome.imputations and name in outcome.imputations[0]
        }
        traits = METHODS[options.method].traits
        is_best_value = options.best_value or (traits.is_single and not traits.adds_noise)
        row_hashes = partial(drawer.row_hashes, table, events)
        enforcer = Enforcer(table, background, row_hashes, options.seed, m, is_best_value, events)
        fills, conflicts = final_fills(source, rules, deduction, fills, enforcer)
    events.extend(choice.events)
    trial = choice.trial or with_deduced_columns(outcome.trial, source, table)
    if trial and choice.is_automatic:
        warn_of_poor_fits(trial, events)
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
        columns=tuple(_summary(c, fills, outcome, rules) for c in source.columns.values()),
        events=events.freeze(),
        converged=outcome.converged,
        settings=outcome.settings,
        traces=tuple(rescaled(t, encoded[t.column]) for t in outcome.traces if t.column in fills),
        source=source.frame,
        fills={name: fills[name] for name in source.columns if name in fills},
        column_options={name: column.options for name, column in source.columns.items()},
        options=options,
        fit_test=outcome.fit_test,
        trial=trial,
        structure=choice.structure,
        conflicts=conflicts,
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
    ignored = ["model"] if options.model not in (None, "auto", model) else []
    if model and not MODEL_TRAITS[model].selects_predictors:
        ignored += [key for key in ("predictors", "exclude") if getattr(options, key)]
    if ignored and model:
        events.warn(
            "option_ignored",
            f"{name} is filled by a {model} model, which does not apply `{'`, `'.join(ignored)}`. "
            "Use `method: mice`.",
            name,
        )


def _decode(column: Column, encoded: Encoded, outcome: Outcome, keep_donors: bool) -> Fills:
    """Keep the cells that are gaps; the method also filled those left out of the fit."""
    wanted = column.missing[encoded.variable.missing]
    draws = [draws[column.name].only(wanted) for draws in outcome.imputations]
    keeps_decimals = MODEL_TRAITS[outcome.models.get(column.name, "constant")].keeps_decimals
    donors = tuple(draw.donors for draw in draws if draw.donors is not None)
    return Fills(
        encoded.variable.missing[wanted],
        tuple(encoded.decode(draw, keeps_decimals).alias(column.name) for draw in draws),
        donors if keep_donors and len(donors) == len(draws) else None,
    )


def _repeat_only_value(column: Column, learnt: Column, m: int) -> Fills:
    rows = np.flatnonzero(column.missing)
    return Fills(rows, (learnt.observed.gather(np.zeros_like(rows)).alias(column.name),) * m)


def _summary(
    column: Column, fills: Mapping[str, Fills], outcome: Outcome, rules: Sequence[TableRule]
) -> ImputedColumn:
    name = column.name
    filled = len(fills[name].rows) if name in fills else 0
    deduced = fills[name].deduced if name in fills else {}
    is_derived = column.role == "derived" or any(r.derives and r.text in deduced for r in rules)
    fallback = "derived" if is_derived else "deduced" if deduced else "constant"
    model = outcome.models.get(name, fallback) if column.is_drawn else fallback
    return ImputedColumn(
        name=name,
        role=column.role,
        reason=column.reason,
        model=model if filled else None,
        missing=int(column.missing.sum()),
        filled=filled,
        deduced=sum(map(len, deduced.values())),
    )


def rescaled(trace: Trace, encoded: Encoded) -> Trace:
    """In the column's own unit."""
    variable = encoded.variable
    with np.errstate(over="ignore"):
        chains = np.array(trace.chains) * variable.scale + variable.centre
    return replace(trace, chains=as_tuples(chains))
