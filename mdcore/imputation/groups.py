"""Running a method on each group of rows by itself, as `by` asks.

A column with one donor or none in a group takes its fills from a run on the whole table.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog
from mdcore.imputation.imputer import Imputer
from mdcore.imputation.request import Outcome, Request, incomplete
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Ints

_FEWEST_DONORS = 2
# Groups go to a cluster in a few large bundles, since the whole table travels with each.
_BUNDLES = 32


@dataclass(frozen=True)
class Group(Storable, tag="group"):
    rows: Ints
    modelled: Sequence[Variable]  # Those that vary in the group, standardised in it.
    constant: Mapping[str, int]  # For each that does not vary, a row that holds its value.

    @classmethod
    def of(cls, variables: Sequence[Variable], rows: Ints, request: Request) -> "Group":
        modelled, constant = [], {}
        for variable in variables:
            part = replace(variable, values=variable.values[rows], shares=None)
            seen = part.values[part.observed]
            if len(seen) < _FEWEST_DONORS:
                continue
            if np.ptp(seen) > 0:
                modelled.append(part.restandardised())
            else:
                constant[part.name] = int(rows[part.observed[0]])
        if set(request.named_axes) - {part.name for part in modelled}:
            modelled = []  # The model that was asked for does not exist in this group.
        return cls(rows, modelled, constant)

    def on_table_scale(
        self, draws: Mapping[str, Draw], table: Mapping[str, Variable]
    ) -> dict[str, Draw]:
        """The group's draws on the whole table's scale, with donors numbered as its rows."""
        restored = {}
        for own in (variable for variable in self.modelled if variable.name in draws):
            draw, whole = draws[own.name], table[own.name]
            if draw.donors is None:
                restored[own.name] = Draw(own.on_scale_of(whole, draw.values))
            else:
                donors = np.where(draw.donors >= 0, self.rows[draw.donors], -1)
                drawn = own.on_scale_of(whole, draw.values)
                restored[own.name] = Draw(np.where(donors < 0, drawn, whole.values[donors]), donors)
        return restored

    def constant_draws(
        self, table: Mapping[str, Variable], gaps: Callable[[str], int]
    ) -> dict[str, Draw]:
        donors = {name: np.full(gaps(name), row) for name, row in self.constant.items()}
        return {n: Draw(table[n].values[rows], rows) for n, rows in donors.items() if len(rows)}


def members_of(groups: Ints) -> list[Ints]:
    """The rows of each group."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)


class GatheredDraws:
    """One imputation of a table, put together from the draws for some of its rows at a time."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self._targets = {variable.name: variable for variable in incomplete(variables)}
        self.draws = {
            name: Draw(np.full(len(v.missing), np.nan), np.full(len(v.missing), -1))
            for name, v in self._targets.items()
        }

    def add(self, rows: Ints, draws: Mapping[str, Draw]) -> None:
        """`draws` are for the gaps of these rows. A gap that already has one keeps it."""
        for name in self._targets.keys() & draws.keys():
            variable, kept, draw = self._targets[name], self.draws[name], draws[name]
            places = np.searchsorted(variable.missing, rows[variable.mask[rows]])
            is_open = np.isnan(kept.values[places])
            kept.values[places[is_open]] = draw.values[is_open]
            if draw.donors is not None and kept.donors is not None:
                kept.donors[places[is_open]] = draw.donors[is_open]

    def open_rows(self) -> dict[str, Ints]:
        """By variable, the rows whose gaps have no draw yet."""
        rows = {n: v.missing[np.isnan(self.draws[n].values)] for n, v in self._targets.items()}
        return {name: own for name, own in rows.items() if len(own)}


def within_groups(
    imputer: Imputer, variables: Sequence[Variable], request: Request, groups: Ints
) -> Outcome:
    members, is_lent = members_of(groups), request.is_lent
    gathered = [GatheredDraws(variables) for _ in range(request.options.m)]
    if is_lent is not None:
        members = [rows for rows in members if not is_lent[rows].all()]
        # Any value will do for a lent row, since its fills are dropped.
        first = {v.name: np.zeros(is_lent[v.missing].sum(), np.int64) for v in variables}
        for imputation in gathered:
            unused = {name: Draw(rows.astype(np.float64), rows) for name, rows in first.items()}
            imputation.add(np.flatnonzero(is_lent), unused)
    whole_seed, *seeds = request.seed.spawn(len(members) + 1)
    seeded = list(zip(members, seeds, strict=True))
    bundles = [seeded[k::_BUNDLES] for k in range(min(_BUNDLES, len(members)))]
    done = request.each(partial(_impute_bundle, imputer, variables), bundles, 0, 1)
    models: dict[str, str] = {}
    converged = True

    def keep(rows: Ints, outcome: Outcome) -> None:
        nonlocal models, converged
        models, converged = outcome.models | models, converged and outcome.converged
        for imputation, draws in zip(gathered, outcome.imputations, strict=True):
            imputation.add(rows, draws)

    for (rows, _), outcome in zip(chain(*bundles), chain(*done), strict=True):
        keep(rows, outcome)
    if unfilled := gathered[0].open_rows():
        quiet = replace(request, progress=lambda _: None, seed=whole_seed)
        keep(np.arange(len(groups)), imputer.impute(variables, quiet))
        note_borrowed(unfilled, request.events)
    imputations = [
        {name: _with_due_donors(draw, imputer) for name, draw in imputation.draws.items()}
        for imputation in gathered
    ]
    models = dict.fromkeys(imputations[0], "constant") | models
    return Outcome(imputations, models, converged, settings={"groups": len(members)})


def _with_due_donors(draw: Draw, imputer: Imputer) -> Draw:
    """A result names a column's donors only if each of its fills has one.

    Under a method that names none, they stay, so that the fills that are copies are exact.
    """
    if draw.donors is None or draw.donors.max() < 0:
        return Draw(draw.values)
    return Draw(draw.values) if imputer.traits.uses_donors and draw.donors.min() < 0 else draw


def _impute_bundle(
    imputer: Imputer,
    variables: Sequence[Variable],
    bundle: Sequence[tuple[Ints, np.random.SeedSequence]],
    request: Request,
    tick: Callable[[], None],
) -> list[Outcome]:
    quiet = replace(request, progress=lambda _: None)
    outcomes = [
        _impute_group(imputer, variables, rows, replace(quiet.for_rows(rows), seed=seed))
        for rows, seed in bundle
    ]
    tick()
    return outcomes


def _impute_group(
    imputer: Imputer, variables: Sequence[Variable], rows: Ints, request: Request
) -> Outcome:
    group, table = Group.of(variables, rows, request), {v.name: v for v in variables}
    constant = group.constant_draws(table, lambda name: int(table[name].mask[rows].sum()))
    if not incomplete(group.modelled):
        return Outcome([constant] * request.options.m, {})
    outcome = imputer.impute(group.modelled, request)
    imputations = [constant | group.on_table_scale(draws, table) for draws in outcome.imputations]
    return replace(outcome, imputations=imputations)


def note_borrowed(rows: Mapping[str, Ints], events: EventLog) -> None:
    for name, own in rows.items():
        events.note(
            "borrowed_from_table",
            f"{len(own):,} gaps of {name} lie in groups with too few donors, so they borrow from "
            "the whole table.",
            name,
        )
