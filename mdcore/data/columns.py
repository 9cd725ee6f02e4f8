"""A frame with each column's gaps and role worked out: the input to every statistic."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from mdcore.data.expressions import Expression
from mdcore.data.frames import FROM_INDEX, read_frame
from mdcore.data.literals import in_type_of
from mdcore.data.roles import can_be_modelled, few_distinct, infer_role, is_text, warn_if_surprising
from mdcore.errors import InputError, require_columns
from mdcore.events import Event, EventLog
from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.options import ColumnOptions, Role, parse_options

MOST_COLUMNS = 5000
ColumnSettings = Mapping[str, ColumnOptions | Mapping[str, Any]]


@dataclass(frozen=True)
class Column:
    name: str
    series: pl.Series  # Unnamed, since Polars reads a name like `*` or `^a$` as a pattern.
    options: ColumnOptions
    role: Role
    reason: str  # Completes the sentence "The column ...".
    missing: Bools
    usable: Bools  # Observed, and fit to learn from.
    withheld: frozenset[str] = frozenset()  # The columns that a rule keeps from predicting it.
    is_marked: bool = False  # Whether it is empty predicts its `not_applicable` condition.
    is_marker: bool = False  # It is the predictor that says so, and no column of the frame.
    guides_inputs: bool = False  # It is derived, and yet modelled, to choose its inputs' fills.
    fences: tuple[float, float] | None = (
        None  # A value beyond these is wild, and is not learnt from.
    )

    @property
    def observed(self) -> pl.Series:
        """Not cached: it would be a second copy of the table."""
        return _where(self.series, self.usable)

    @cached_property
    def _distinct(self) -> int:
        """Counted no further than 3."""
        first = few_distinct(_where(self.series.head(256), self.usable[:256]))
        return first if first == 3 else few_distinct(self.observed)

    def take(self, rows: Ints) -> "Column":
        if len(rows) == len(self.series) and (np.diff(rows) == 1).all():
            return self
        cells = self.series.gather(rows)
        return replace(self, series=cells, missing=self.missing[rows], usable=self.usable[rows])

    @property
    def is_drawn(self) -> bool:
        return self.role in ("number", "category")

    @property
    def is_filled(self) -> bool:
        return self.is_drawn or self.role == "derived"

    @property
    def is_modelled(self) -> bool:
        is_wanted = self.is_drawn or self.role == "predictor" or self.guides_inputs
        return is_wanted and self._distinct > 1

    @property
    def is_quantity(self) -> bool:
        """Numeric and no code: a mean of it makes sense."""
        if not (self.series.dtype.is_numeric() and self.is_modelled):
            return False
        return self.role != "category" or self._distinct == 2


@dataclass(frozen=True)
class Table:
    frame: pl.DataFrame
    columns: dict[str, Column]
    events: tuple[Event, ...]
    row_numbers: Ints | None = None  # If these are only some of a table's rows.

    @property
    def numbers(self) -> Ints:
        return np.arange(self.rows) if self.row_numbers is None else self.row_numbers

    def like(self, frame: pl.DataFrame, is_lent: Bools | None = None) -> "Table":
        """Other rows, with these roles. A lent row is there to help, so its gaps do not count."""
        events, columns = EventLog(), {}
        for series in frame.iter_columns():
            known, series = self.columns[series.name], series.alias("")
            missing, usable = _masks(known.name, series, known.options, events)
            columns[known.name] = replace(known, series=series, missing=missing, usable=usable)
        columns = _with_conditions(columns, events)
        if is_lent is not None:
            columns = {n: replace(c, missing=c.missing & ~is_lent) for n, c in columns.items()}
        return Table(frame, columns, events.freeze())

    def marker(self, name: str) -> str:
        """The name of the predictor that says where a column is empty."""
        marker = f"{name} is empty"
        while marker in self.columns:
            marker += "?"
        return marker

    @cached_property
    def with_markers(self) -> dict[str, Column]:
        columns, always = dict(self.columns), np.ones(self.rows, dtype=bool)
        for name in [name for name, column in self.columns.items() if column.is_marked]:
            marker, is_empty = self.marker(name), pl.Series(~self.columns[name].usable)
            columns[marker] = Column(
                marker,
                is_empty,
                ColumnOptions(),
                "predictor",
                "marks gaps",
                ~always,
                always,
                is_marker=True,
            )
        return columns

    @property
    def rows(self) -> int:
        return self.frame.height

    @property
    def derived(self) -> set[str]:
        return {name for name, column in self.columns.items() if column.options.derive}

    @property
    def expression_inputs(self) -> set[str]:
        options = [column.options for column in self.columns.values()]
        texts = [text for own in options for text in (own.derive, own.not_applicable) if text]
        return {name for text in texts for name in Expression(text, "An expression").columns}

    def quantities(self, names: Sequence[str] | None, purpose: str) -> list[Column]:
        """The named numeric columns, or by default all that are not identifiers or codes."""
        if names is None:
            return [column for column in self.columns.values() if column.is_quantity]
        require_columns(names, self.columns, purpose)
        for name in names:
            column = self.columns[name]
            if not column.series.dtype.is_numeric() or few_distinct(column.observed) < 2:
                raise InputError(
                    f"{purpose} needs numbers that vary, and {name!r} has none. Leave it out."
                )
        return [self.columns[name] for name in dict.fromkeys(names)]


def require_few_columns(count: int) -> None:
    if count > MOST_COLUMNS:
        raise InputError(
            f"The table has {count:,} columns, and mdcore takes {MOST_COLUMNS:,}. Choose some, "
            "as with `source.columns` in a job."
        )


def parse_columns(
    settings: ColumnSettings | None, names: Iterable[str], from_index: int = 0
) -> dict[str, ColumnOptions]:
    """Validate the options by column, and every column name in them.

    `from_index` is how many of the names are levels of a pandas index, which the limit leaves out.
    """
    known = list(names)
    require_few_columns(len(known) - from_index)
    require_columns(settings or {}, known, "`columns`")
    parsed = {
        name: parse_options(ColumnOptions, given, f"columns.{name}")
        for name, given in (settings or {}).items()
    }
    for name, options in parsed.items():
        require_columns([*(options.predictors or []), *options.exclude], known, f"columns.{name}")
        for key in ("derive", "not_applicable"):
            if text := getattr(options, key):
                where = f"columns.{name}.{key}"
                require_columns(Expression(text, where).columns, known, where)
    return parsed


def read_table(
    data: Any,
    settings: ColumnSettings | None = None,
    key: Sequence[str] = (),
    known_roles: Mapping[str, tuple[Role, str]] | None = None,
) -> Table:
    """`known_roles` are roles, with reasons, that the caller knows better than the values show."""
    given = read_frame(data)
    frame, known = given.frame, {**given.index_roles, **(known_roles or {})}
    if frame.width == 0:
        raise InputError("The table has no columns. Check that the right data was passed.")
    from_index = sum(reason.startswith(FROM_INDEX) for _, reason in known.values())
    options = parse_columns(settings, frame.columns, from_index)
    require_columns(key, frame.columns, "`key`")
    events, defaults = EventLog(), ColumnOptions()
    key_role: tuple[Role, str] = ("identifier", "is part of the key")
    known |= dict.fromkeys(key, key_role)
    columns = {
        series.name: _read_column(
            series.name,
            series.alias(""),
            options.get(series.name, defaults),
            known.get(series.name),
            events,
        )
        for series in frame.iter_columns()
    }
    return Table(frame, _with_conditions(columns, events), events.freeze())


def with_known_roles(
    frame: pl.DataFrame, settings: ColumnSettings, roles: Mapping[str, tuple[Role, str]]
) -> Table:
    """For a few of a table's rows, whose own values might suggest other roles."""
    empty = read_table(frame.clear(), settings)
    columns = {
        name: replace(column, role=roles[name][0], reason=roles[name][1])
        for name, column in empty.columns.items()
    }
    return replace(empty, columns=columns).like(frame)


def _with_conditions(columns: Mapping[str, Column], events: EventLog) -> dict[str, Column]:
    return {
        name: _where_applicable(column, columns, events)
        if column.options.not_applicable
        else column
        for name, column in columns.items()
    }


def _where(series: pl.Series, kept: Bools) -> pl.Series:
    return series if kept.all() else series.filter(kept)


def blanked(series: pl.Series, cells: Bools) -> pl.Series:
    return series.gather(pl.Series(np.arange(len(series))).set(pl.Series(cells), None))


def _where_applicable(column: Column, columns: Mapping[str, Column], events: EventLog) -> Column:
    name = column.name
    condition = Expression(column.options.not_applicable or "", f"columns.{name}.not_applicable")
    inputs = {n: blanked(columns[n].series, columns[n].missing) for n in condition.columns}
    holds = condition.holds(pl.DataFrame(inputs))
    excused = holds.fill_null(False).to_numpy() & column.missing
    if excused.any():
        message = f"{name} does not apply in {excused.sum():,} rows, where it stays empty."
        events.note("not_applicable", message, name)
    if unknown := np.count_nonzero(holds.is_null().to_numpy() & column.missing):
        events.warn(
            "applicability_unknown",
            f"In {unknown:,} rows a gap hides whether {name} applies, so it counts as missing.",
            name,
        )
    return replace(column, missing=column.missing & ~excused)


def find_gaps(name: str, series: pl.Series, options: ColumnOptions) -> Bools:
    """NULL, NaN and every value declared to mean missing."""
    is_empty = np.isnan(series.to_numpy()) if series.dtype.is_float() else _nulls(series)
    return _with_declared(is_empty, name, series.alias(""), options)


def _nulls(series: pl.Series) -> Bools:
    return series.alias("").is_null().to_numpy(writable=True)


def _with_declared(gaps: Bools, name: str, series: pl.Series, options: ColumnOptions) -> Bools:
    if options.missing_values and series.null_count() < len(series):
        for literal in declared_gaps(name, series.dtype, options):
            gaps |= series.eq_missing(literal).to_numpy()
    return gaps


def declared_gaps(name: str, dtype: pl.DataType, options: ColumnOptions) -> list[pl.Series]:
    """Each of the column's `missing_values`, as one value of its type."""
    literals = []
    for value in options.missing_values:
        if (literal := in_type_of(value, dtype)) is not None:
            literals.append(literal)
        elif not is_text(dtype):
            raise InputError(
                f"columns.{name}.missing_values has {value!r}, which a {dtype} column "
                "cannot hold. Remove it, or write it as the column does."
            )
    return literals


def _read_column(
    name: str,
    series: pl.Series,
    options: ColumnOptions,
    known: tuple[Role, str] | None,
    events: EventLog,
) -> Column:
    missing, usable = _masks(name, series, options, events)
    role, reason = _role_of(name, _where(series, usable), missing, options, known, events)
    _check_options_suit(name, series.dtype, role, options)
    return Column(name, series, options, role, reason, missing, usable)


def as_floats(series: pl.Series, writable: bool = False) -> Floats:
    """With NaN for null. Polars fills nulls five times faster than `to_numpy` converts them."""
    return series.alias("").cast(pl.Float64).fill_null(np.nan).to_numpy(writable=writable)


def _masks(
    name: str, series: pl.Series, options: ColumnOptions, events: EventLog
) -> tuple[Bools, Bools]:
    if not series.dtype.is_float():
        missing = find_gaps(name, series, options)
        return missing, ~missing
    values = as_floats(series)
    missing = _with_declared(np.isnan(values), name, series, options)
    usable = np.isfinite(values) & ~missing
    if count := len(series) - np.count_nonzero(usable) - np.count_nonzero(missing):
        events.warn(
            "infinite_values",
            f"{name} has {count:,} infinite values. They are kept, and left out of every fit.",
            name,
        )
    return missing, usable


def _role_of(
    name: str,
    observed: pl.Series,
    missing: Bools,
    options: ColumnOptions,
    known: tuple[Role, str] | None,
    events: EventLog,
) -> tuple[Role, str]:
    if options.role in ("identifier", "keep"):
        return options.role, f"has the role {options.role} in the options"
    if options.derive:
        return "derived", "is computed from other columns"
    if observed.is_empty():
        if len(missing):
            events.warn("empty_column", f"{name} has no observed value, so it stays empty.", name)
        return "keep", "has no observed value"
    if options.role:
        return options.role, f"has the role {options.role} in the options"
    if known:
        return known
    if not can_be_modelled(observed.dtype):
        return "keep", f"holds {observed.dtype.base_type()} values"
    if few_distinct(observed) == 1:
        if missing.any():
            events.warn(
                "single_value",
                f"{name} has one distinct observed value, so its gaps are left as they are. "
                "To fill them with that value, give it `role: category`.",
                name,
            )
        return "keep", "has one distinct value"
    if implied := _implied_role(options, observed.dtype):
        return implied, "has options that imply it"
    role, reason = infer_role(name, observed, bool(missing.any()))
    if missing.any():
        warn_if_surprising(name, role, reason, events)
    return role, reason


def _implied_role(options: ColumnOptions, dtype: pl.DataType) -> Role | None:
    if options.levels or options.model in ("logistic", "multinomial", "ordered"):
        return "category"
    if options.model in ("linear", "bootstrap") or options.transform or options.round:
        return "number"
    if options.model:
        return "number" if dtype.is_numeric() or dtype.is_temporal() else "category"
    return None


def _check_options_suit(name: str, dtype: pl.DataType, role: Role, options: ColumnOptions) -> None:
    if (options.shift, options.scale) != (0, 1) and not (role == "number" and dtype.is_numeric()):
        raise InputError(
            f"columns.{name} has a `shift` or `scale`, which needs a number. Remove it."
        )
    if role in ("identifier", "keep", "derived"):
        return
    if not can_be_modelled(dtype):
        raise InputError(f"{name} holds {dtype} values, which no model takes. Use `role: keep`.")
    if role == "number" and not (dtype.is_numeric() or dtype.is_temporal()):
        raise InputError(
            f"columns.{name} treats it as a number, but it holds {dtype} values. "
            "Use `role: category` and its options, or convert the column in the source."
        )
    for key in ("min", "max", "transform", "round"):
        if getattr(options, key) is not None and not dtype.is_numeric():
            raise InputError(
                f"columns.{name}.{key} needs a numeric column, and this one is {dtype}. Remove it."
            )
