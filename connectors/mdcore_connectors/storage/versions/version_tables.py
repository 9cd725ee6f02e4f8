"""Reading the rows that one run shows, out of the tables that many runs share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
import sqlalchemy as sa
from numpy.typing import NDArray

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, counter, empty_frame
from mdcore_connectors.names import Namer, digest
from mdcore_connectors.sql import Expression, Name, Select
from mdcore_connectors.storage.layout import Layout, Versions
from mdcore_connectors.storage.run_tables import RunTables, Span, Store

Numbers = NDArray[np.int64]
RowTest = Callable[[Expression], Expression]  # Given a version's number.
SHARED_PARTS = ("snapshot", "fills", "deduced", "ended", "origins", "conflicts", "models")
ENDED = ("_row", "run_number", "successor")
ORIGINS = ("run_number", "first_row", "last_row", "run_id", "reason", "model_run_id")
MODELS = ("model_run_id", "fitted_rows", "position", "column_name", "model")
_TRACE = ("_column", "_reason", "_rule", "_model", "_model_run_id")


def rule_id(text: str) -> int:
    """It stands for a rule in SQL, since the rule's text may quote any cell."""
    return int(digest(text, 15), 16)


def tables_of(store: Store, run_id: str, layout: Layout) -> RunTables:
    return (VersionTables if layout.versions else RunTables)(store, run_id, layout)


@dataclass(frozen=True)
class VersionTables(RunTables):
    """What it reads is numbered from 1 without holes, as a snapshot is. SQL sees the versions."""

    among: RowTest | None = None
    _cache: dict[str, Numbers] = field(default_factory=dict, compare=False)

    @property
    def versions(self) -> Versions:
        assert self.layout.versions is not None
        return self.layout.versions

    @property
    def key_columns(self) -> list[Column]:
        return self.columns_named(self.versions.key)

    def columns_named(self, names: Sequence[str]) -> list[Column]:
        return [self.layout.columns[self.layout.names.index(name)] for name in names]

    def name(self, part: str) -> Name:
        return self.store.name(self.versions.store if part in SHARED_PARTS else self.run_id, part)

    def with_layout(self, layout: Layout) -> "VersionTables":
        return VersionTables(self.store, self.run_id, layout)

    def narrowed(self, among: RowTest) -> "VersionTables":
        part = VersionTables(self.store, self.run_id, self.layout, among)
        return replace(part, layout=replace(self.layout, rows=len(part.numbers)))

    def own_rows(self) -> "VersionTables":
        """The versions that this run brought."""
        first = self.versions.first_row
        return self.narrowed(lambda row: row >= sql.number(first))

    def _is_among(self, row: Expression) -> Expression:
        return self.among(row) if self.among else sa.true()

    def snapshot(self) -> sa.FromClause:
        versions, layout = self.versions, self.layout
        every = self.name("snapshot").table([layout.row_column, *layout.names]).alias("v")
        row, ended = every.c[layout.row_column], self.name("ended").table(ENDED).alias("e")
        is_ended = sa.exists(sa.select(sql.number(1)).select_from(ended)).where(
            ended.c["_row"] == row,
            ended.c.run_number <= sql.number(versions.run_number),
            *(ended.c.run_number != sql.number(number) for number, *_ in versions.left_out),
        )
        shown = sa.select(*every.c).where(
            row <= sql.number(versions.last_row),
            *(~row.between(sql.number(a), sql.number(b)) for _, a, b in versions.left_out),
            ~is_ended,
        )
        return (shown.where(self.among(row)) if self.among else shown).subquery("s")

    @property
    def numbers(self) -> Numbers:
        """The versions' own numbers, in order."""
        if "numbers" not in self._cache:
            column = counter(self.layout.row_column)
            chunks = [empty_frame([column]), *self.db.read(self.snapshot(), [column])]
            self._cache["numbers"] = np.sort(pl.concat(chunks).to_series().to_numpy())
        return self._cache["numbers"]

    def within(self, span: Span | None, row: Expression | None = None) -> Expression:
        row = sql.column(self.layout.row_column) if row is None else row
        limits = [self._is_among(row)]
        if span is not None and 0 < span.start <= len(self.numbers):
            limits.append(row > sql.number(self.numbers[span.start - 1]))
        if span is not None and span.stop < len(self.numbers):
            limits.append(row < sql.number(self.numbers[span.stop]))
        return sa.and_(*limits)

    def _renumbered(self, frame: pl.DataFrame, row_column: str) -> pl.DataFrame:
        """A version that the run does not show gets the number 0."""
        own = frame.get_column(row_column).to_numpy()
        places = np.searchsorted(self.numbers, own)
        is_shown = np.append(self.numbers, 0)[places] == own
        return frame.with_columns(pl.Series(row_column, (places + 1) * is_shown))

    def _read(
        self, part: str, columns: Sequence[Column], span: Span | None = None
    ) -> Iterator[pl.DataFrame]:
        row, within = self.layout.row_column, self.within(span)
        if part == "snapshot":
            return self.db.read(self.snapshot(), columns, within, [row])
        chunks = self.db.read(self.name(part).table(), columns, within, [row])
        if all(column.name != row for column in columns):
            return chunks
        _ = self.numbers  # No other query can run once the chunks are being read.
        return (self._renumbered(chunk, row) for chunk in chunks)

    def _shown(self, frame: pl.DataFrame, row_column: str) -> pl.DataFrame:
        frame = self._renumbered(frame, row_column)
        return frame.filter(frame.get_column(row_column) > 0)

    def read_fills(
        self, imputation: int, span: Span | None = None, also: Expression | None = None
    ) -> pl.DataFrame:
        return self._shown(super().read_fills(imputation, span, also), self.layout.row_column)

    def read_deduced(self, span: Span | None = None) -> Iterator[pl.DataFrame]:
        _ = self.numbers
        return (self._shown(chunk, "_row") for chunk in super().read_deduced(span))

    def read_conflicts(self) -> pl.DataFrame:
        """The rows in which no fill could keep a rule, with that rule's text."""
        columns, own = self.conflict_columns, self.within(None, sql.column("_row"))
        chunks = list(self.db.read(self.name("conflicts").table(), columns, own))
        return self._shown(pl.concat([empty_frame(columns), *chunks]), "_row")

    @property
    def conflict_columns(self) -> list[Column]:
        text = Column("rule_text", pl.String(), self.db.capabilities.text_type)
        return [counter("_row"), counter("rule_id"), text]

    def as_snapshot(self) -> RunTables:
        """A copy of the rows as the run's own snapshot, in the order of their keys."""
        layout, rows = self.layout, self.snapshot()
        plain = replace(layout, m=0, filled=(), has_best=False, versions=None)
        copy = RunTables(self.store, self.run_id, plain)
        number = self.db.row_number([rows.c[name] for name in self.versions.key])
        outputs = [number.label(sql.quoted(layout.row_column)), *(rows.c[n] for n in layout.names)]
        self.store.drop(self.run_id)
        self.db.create_as(copy.name("snapshot"), sa.select(*outputs))
        self.db.index(copy.name("snapshot"), [layout.row_column])
        return copy

    def count_completed(self) -> int:
        """The rows of the first completed table."""
        return self.db.count_rows(self.name("imp_1").table())

    def drop_views(self) -> None:
        for name, kind in self.store.objects(self.run_id).items():
            if kind == "view":
                self.db.drop(name, kind)

    def build_views(self) -> None:
        """The published views select from these, whose names say which run they show."""
        self.db.create_view(self.name("long"), super().long_query())
        self.db.create_view(self.name("why"), self._trace_query())
        for imputation in self.layout.imputations:
            self.build_completed(imputation)

    def long_query(self) -> Select:
        layout = self.layout
        names = [layout.imp_column, layout.row_column, layout.run_column, *self.flagged_names]
        return sa.select(*self.name("long").table(names).alias("c").c)

    def extra_queries(self) -> dict[str, Select]:
        why = self.name("why").table(self._trace_names).alias("c")
        return super().extra_queries() | {"why": sa.select(*why.c)}

    @property
    def _trace_names(self) -> list[str]:
        given = [*self.versions.key, self.layout.row_column, self.layout.run_column]
        return [*given, *map(Namer(given).claim, _TRACE)]

    def _trace_query(self) -> Select:
        """A row for each filled cell, with the run and the rule or model that filled it."""
        layout, s, f = self.layout, self.snapshot(), self.fills()
        o = self.name("origins").table(ORIGINS).alias("o")
        c = self.name("models").table(MODELS).alias("c")
        d = self.name("deduced").table(["_row", "position", "rule_text"]).alias("d")
        row = s.c[layout.row_column]
        by_column = [
            (c.c.position == sql.number(layout.names.index(name) + 1)) & f.c[name].is_not(None)
            for name in layout.filled
        ]
        is_drawn = f.c[layout.imp_column].in_([sql.number(k) for k in range(1, layout.m + 1)])
        joined = s.join(o, row.between(o.c.first_row, o.c.last_row))
        joined = joined.join(c, c.c.model_run_id == o.c.model_run_id)
        is_filled: Expression = sa.true()
        if self.db.capabilities.correlates_freely:  # This form looks up one row by an index.
            own = sa.exists(sa.select(sql.number(1)).select_from(f))
            is_filled = own.where(f.c[layout.row_column] == row, is_drawn, sql.any_of(by_column))
        else:
            cells = sa.select(f.c[layout.row_column].label("version"), c.c.position).distinct()
            cells = cells.select_from(f.join(c, sa.true())).where(is_drawn, sql.any_of(by_column))
            x = cells.subquery("x")
            joined = joined.join(x, (x.c.version == row) & (x.c.position == c.c.position))
        joined = joined.outerjoin(d, (d.c["_row"] == row) & (d.c.position == c.c.position))
        outputs = [
            *(s.c[name] for name in self.versions.key),
            *(row, o.c.run_id, c.c.column_name, o.c.reason, d.c.rule_text),
            *(sa.case((d.c.rule_text.is_(None), c.c.model)), o.c.model_run_id),
        ]
        labels = map(sql.quoted, self._trace_names)
        named = (output.label(label) for output, label in zip(outputs, labels, strict=True))
        return sa.select(*named).select_from(joined).where(is_filled)
