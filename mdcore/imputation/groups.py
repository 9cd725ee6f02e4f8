"""Running a method on each group of rows by itself."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog
from mdcore.imputation.imputer import Imputer, Outcome, Request, incomplete
from mdcore.numeric.arrays import Ints

_FEWEST_DONORS = 2
_SHARES = 32


def within_groups(
    impute: Imputer, variables: Sequence[Variable], request: Request, groups: Ints
) -> Outcome:
    """A column with one donor or none in a group takes its fills from a run on the whole table."""
    order = np.argsort(groups, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    targets, seeds = incomplete(variables), request.seed.spawn(len(members) + 1)
    quiet = replace(request, progress=lambda share: None)
    m = request.options.m
    values = {v.name: np.full((m, len(v.missing)), np.nan) for v in targets}
    donors = {v.name: np.full((m, len(v.missing)), -1) for v in targets}
    models: dict[str, str] = {}
    converged = True

    def keep(name: str, places: Ints, draws: Sequence[Draw]) -> None:
        values[name][:, places] = [draw.values for draw in draws]
        if draws[0].donors is not None:
            donors[name][:, places] = [draw.donors for draw in draws]

    # Few large shares, so that the table is not sent to a cluster once for every group.
    shares = [
        list(zip(members, seeds[1:], strict=True))[k::_SHARES]
        for k in range(min(_SHARES, len(members)))
    ]
    done = request.each(partial(_some_groups, impute, variables), shares, 0, 1)
    for (rows, _), outcome in zip(chain(*shares), chain(*done), strict=True):
        models, converged = outcome.models | models, converged and outcome.converged
        for variable in targets:
            if variable.name in outcome.imputations[0]:
                places = np.searchsorted(variable.missing, rows[variable.mask[rows]])
                keep(variable.name, places, [d[variable.name] for d in outcome.imputations])

    unfilled = {name: np.flatnonzero(np.isnan(cells[0])) for name, cells in values.items()}
    if any(map(len, unfilled.values())):
        whole = impute(variables, replace(quiet, seed=seeds[0]))
        models, converged = whole.models | models, converged and whole.converged
        for name, places in unfilled.items():
            if len(places):
                keep(name, places, [draws[name].only(places) for draws in whole.imputations])
                _note_borrowed(name, len(places), request.events)
    imputations = [
        {n: Draw(values[n][k], donors[n][k] if donors[n].min() >= 0 else None) for n in values}
        for k in range(m)
    ]
    models = dict.fromkeys(values, "constant") | models
    return Outcome(imputations, models, converged, settings={"groups": len(members)})


def _some_groups(
    impute: Imputer,
    variables: Sequence[Variable],
    share: Sequence[tuple[Ints, np.random.SeedSequence]],
    request: Request,
    tick: Callable[[], None],
) -> list[Outcome]:
    quiet = replace(request, progress=lambda _: None)
    outcomes = [
        _one_group(impute, variables, rows, replace(quiet.for_rows(rows), seed=seed))
        for rows, seed in share
    ]
    tick()
    return outcomes


def _one_group(
    impute: Imputer, variables: Sequence[Variable], rows: Ints, request: Request
) -> Outcome:
    """The draws are on the whole table's scale, and the donors are its rows."""
    options, modelled, constant = request.options, [], {}
    named = {name for margin in options.margins for name in margin}
    for variable in variables:
        part = replace(variable, values=variable.values[rows], shares=None)
        seen = part.values[part.observed]
        if len(seen) < _FEWEST_DONORS:
            continue
        if np.ptp(seen) > 0:
            modelled.append(part)
        elif len(part.missing):
            donors = np.full(len(part.missing), rows[part.observed[0]])
            constant[part.name] = Draw(variable.values[donors], donors)
    needed = named | {name for zero in request.zeros for name in zero.columns}
    if not incomplete(modelled) or needed - {variable.name for variable in modelled}:
        return Outcome([constant] * options.m, {})
    rescaled = {variable.name: variable.restandardised() for variable in modelled}
    outcome = impute(list(rescaled.values()), request)
    originals = {variable.name: variable for variable in variables}

    def restored(name: str, draw: Draw) -> Draw:
        if draw.donors is not None:
            return Draw(originals[name].values[rows[draw.donors]], rows[draw.donors])
        return Draw(rescaled[name].on_scale_of(originals[name], draw.values))

    imputations = [
        constant | {name: restored(name, draw) for name, draw in draws.items()}
        for draws in outcome.imputations
    ]
    return replace(outcome, imputations=imputations)


def _note_borrowed(name: str, count: int, events: EventLog) -> None:
    events.note(
        "borrowed_from_table",
        f"{count:,} gaps of {name} lie in groups with too few donors, so they borrow from the "
        "whole table.",
        name,
    )
