"""Where each row stands: in which entities and series, and at what time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from mdcore.data.columns import Table, blanked
from mdcore.data.ordering import dense_ranks
from mdcore.data.roles import is_text
from mdcore.data.variables import MOST_INDICATORS, Variable
from mdcore.errors import InputError
from mdcore.events import EventLog
from mdcore.imputation.method_choice import Choice
from mdcore.imputation.storable import NOT_STORED, Storable
from mdcore.numeric.arrays import Floats, Ints
from mdcore.structure.clock import Clock, read_clock
from mdcore.structure.findings import Structure
from mdcore.structure.rule_forms import Dependency

_CLEAR_Z = 3.0
_TESTED_LEVELS = 3

_Names = tuple[str, ...]


@dataclass(frozen=True)
class Grouping(Storable, tag="grouping"):
    """An entity, the key of the series, or a category with too many levels for indicators."""

    columns: Sequence[str]
    codes: Ints  # Each row's group, or -1 where it is unknown.


@dataclass(frozen=True)
class Context(Storable, tag="context"):
    groupings: Sequence[Grouping]
    owners: Mapping[str, int]  # For a column that is constant within groups, that grouping.
    times: Floats | None = None
    is_calendar: bool = False  # Whether the times are seconds since 1970.
    series: int | None = None  # The grouping that, with the time, tells the rows apart.
    is_series: bool = False  # Whether the rows are readings in turn, and not scattered events.
    time_columns: Sequence[str] = ()
    is_panel: bool = False  # Whether there are several series, with an even step.
    # Whether new rows come with the other rows of their groups, as the table has them today.
    has_companions: bool = field(default=False, metadata=NOT_STORED)

    def take(self, rows: Ints) -> "Context":
        return replace(
            self,
            groupings=[replace(own, codes=own.codes[rows]) for own in self.groupings],
            times=None if self.times is None else self.times[rows],
        )

    def followed_by(self, other: "Context") -> "Context":
        pairs = zip(self.groupings, other.groupings, strict=True)
        groupings = [replace(a, codes=np.append(a.codes, b.codes)) for a, b in pairs]
        both = replace(self, groupings=groupings, has_companions=other.has_companions)
        if self.times is None:
            return both
        assert other.times is not None
        return replace(both, times=np.append(self.times, other.times))

    def time_predicts(self, variable: Variable) -> bool:
        """A part of the time is unknown in just the rows whose time is."""
        return all(variable.may_use(Variable(n, variable.values)) for n in self.time_columns)

    def series_codes(self, rows: int) -> Ints:
        """Without a key, all rows are one series."""
        return (
            np.zeros(rows, np.int64) if self.series is None else self.groupings[self.series].codes
        )


def is_series(structure: Structure) -> bool:
    time = structure.time
    if time is None or time.series is None:
        return False
    return bool(time.series or time.step or not structure.entities)


def follows_time(variable: Variable, context: Context) -> bool:
    """Whether a value is like the one before it in its series, beyond chance.

    An evenly spaced panel is taken to be so, since its series may be too short to show it.
    """
    if context.times is None or context.is_panel:
        return context.is_panel
    rows, series = variable.observed, context.series_codes(len(variable.values)) + 1
    rows = rows[np.lexsort([context.times[rows], series[rows]])]
    for values in variable.features(variable.values[rows])[:_TESTED_LEVELS]:
        ranks, own = pl.Series(values).rank().to_numpy(), series[rows]
        ranks = ranks - np.bincount(own, ranks)[own] / np.bincount(own)[own]
        # A weekly pattern in daily rows may show only at the longer lag.
        for lag in (1, 7):
            if abs(ranks[lag:] @ ranks[:-lag]) * np.sqrt(len(rows)) > _CLEAR_Z * (ranks @ ranks):
                return True
    return False


def latest_rows(table: Table, structure: Structure, most: int) -> Ints | None:
    """For a series that is too long to keep. A random sample would lose each row's neighbours."""
    if table.rows <= most or not (structure.time and is_series(structure)):
        return None
    clock = read_clock(table, structure.time.columns)
    return np.sort(np.argsort(-clock.points, kind="stable")[:most]) if clock else None


def many_levelled(table: Table) -> list[str]:
    """The predictors that have more levels than a design matrix has indicators for."""
    return [
        name
        for name, column in table.columns.items()
        if column.is_modelled
        and (column.role == "category" or is_text(column.series.dtype))
        and column.observed.n_unique() > MOST_INDICATORS + 1
    ]


def grouping_columns(table: Table, structure: Structure) -> list[_Names]:
    """The keys of the series and of the entities, then the categories with many levels."""
    time = structure.time
    named = [time.series] if time and time.series else []
    named += [entity.columns for entity in structure.entities]
    categories = [(name,) for name in many_levelled(table) if not (time and name in time.columns)]
    return list({frozenset(names): tuple(names) for names in named + categories}.values())


def read_context(table: Table, structure: Structure, fitted: Table | None = None) -> Context:
    """Given the rows that a model was `fitted` on, groups are numbered as they are there."""
    keys, time = grouping_columns(fitted or table, structure), structure.time
    tables = [fitted, table] if fitted else [table]
    groupings = [Grouping(names, _codes(tables, names)[-table.rows :]) for names in keys]
    fixed = [
        rule.form
        for rule in structure.rules
        if isinstance(rule.form, Dependency) and not rule.is_refuted
    ]
    sizes = [_codes(tables[:1], names).max() for names in keys] if fixed else []
    owners: dict[str, int] = {}
    # The coarsest owner comes last and wins: a country belongs to the city, not to the customer.
    for place in np.argsort(sizes, kind="stable")[::-1].tolist():
        owners |= dict.fromkeys(_fixed_by(keys[place], fixed), place)
    if time is None or (clock := _clock(tables, time.columns)) is None:
        return Context(groupings, owners)
    series = 0 if time.series else None
    return Context(
        groupings,
        owners,
        clock.points[-table.rows :],
        clock.is_calendar,
        series,
        is_series(structure),
        time.columns,
        bool(time.series and time.step),
    )


def warn_of_unused_context(table: Table, choice: Choice, events: EventLog) -> None:
    structure = choice.structure
    has_lost = choice.trial and any(own.uses_context for own in choice.trial.candidates)
    has_lost = has_lost or (choice.is_automatic and choice.model == "auto" and not structure.time)
    if (structure.entities or (structure.time and structure.time.declared)) and not has_lost:
        events.warn(
            "context_unused",
            f"{choice.method} takes the rows as independent, so their entities and times do not "
            "predict the fills. Use `method: auto` or `method: mice`.",
        )
    gappy = {name for name, c in table.columns.items() if c.is_drawn and c.missing.any()}
    for name in many_levelled(table):
        if gappy - {name}:
            events.note(
                "levels_merged",
                f"Where {name} predicts, its {MOST_INDICATORS} commonest levels count and the rest "
                "are taken as one. To use them all, list it under `structure.entity`.",
                name,
            )


def _fixed_by(key: _Names, dependencies: Sequence[Dependency]) -> list[str]:
    known = dict.fromkeys(key)
    for _ in dependencies:
        known |= {d.column: None for d in dependencies if known.keys() >= set(d.keys)}
    return [name for name in known if name not in key]


def _clock(tables: Sequence[Table], names: _Names) -> Clock | None:
    """For the tables' rows end to end. A few new rows alone may not show how a time is written."""
    first = tables[0]
    columns = {
        name: replace(
            first.columns[name],
            series=pl.concat([own.columns[name].series for own in tables]),
            usable=np.concatenate([own.columns[name].usable for own in tables]),
        )
        for name in names
    }
    clock = read_clock(replace(first, columns=columns), names)
    if clock is None and len(tables) > 1 and read_clock(first, names):
        raise InputError(
            f"{', '.join(names)} cannot be read as a time. Write it as in the rows of the fit."
        )
    return clock


def _codes(tables: Sequence[Table], names: _Names) -> Ints:
    """For the tables' rows end to end. A later table's new groups get the highest numbers."""
    cells = pl.DataFrame(
        {
            str(j): pl.concat([blanked(t.columns[n].series, ~t.columns[n].usable) for t in tables])
            for j, n in enumerate(names)
        }
    )
    known = np.all([series.is_not_null().to_numpy() for series in cells], axis=0)
    ranks = dense_ranks(cells.filter(known), cells.columns, "`structure`")
    first_rows = np.zeros(ranks.max(initial=-1) + 1, dtype=np.int64)
    first_rows[ranks[::-1]] = np.arange(len(ranks))[::-1]
    codes = np.full(cells.height, -1)
    codes[known] = np.argsort(np.argsort(first_rows))[ranks]
    return codes
