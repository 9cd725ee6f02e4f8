"""One run's tables: the snapshot, the fills, and the completed tables that join the two.

Observed values go from the snapshot to the completed tables inside the database.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, counter, empty_frame
from mdcore_connectors.databases.base import Database, ObjectKind
from mdcore_connectors.databases.probes import flag
from mdcore_connectors.names import STORE
from mdcore_connectors.sql import Expression, Name, Select
from mdcore_connectors.storage.layout import BEST, RUN_ID_IN_TABLE_NAME, Layout

Span = range  # Of rows, from 0.
_DONOR_COLUMNS = [counter(name) for name in ("_imp", "_row", "position", "donor_row")]


@dataclass(frozen=True)
class FillFrames:
    """What is stored of a table's or a partition's imputations. Rows count from 1."""

    # With the imputation and row columns, and NULL in cells that are not filled.
    fills: Iterable[pl.DataFrame]
    donors: Iterable[pl.DataFrame] = ()
    deduced: Iterable[pl.DataFrame] = ()  # The cells that a rule fixed, with that rule.


@dataclass(frozen=True)
class Store:
    """Where per-run tables stand: a schema of their own, or else a prefix."""

    db: Database
    stable_schema: str | None

    @property
    def schema(self) -> str | None:
        return STORE if self.db.capabilities.has_schemas else self.stable_schema

    def name(self, run_id: str, part: str) -> Name:
        return self.own_name(f"r{run_id}_{part}")

    def own_name(self, name: str) -> Name:
        return Name(self.schema, name if self.db.capabilities.has_schemas else f"{STORE}_{name}")

    def objects(self, run_id: str) -> dict[Name, ObjectKind]:
        start = self.name(run_id, "").name
        found = self.db.objects(self.schema).items()
        return {Name(self.schema, name): kind for name, kind in found if name.startswith(start)}

    def runs_with_tables(self) -> set[str]:
        return {
            run
            for name in self.db.objects(self.schema)
            for run in RUN_ID_IN_TABLE_NAME.findall(name)
        }

    def drop(self, run_id: str, keeping: Sequence[str] = ()) -> None:
        kept = [self.name(run_id, part) for part in keeping]
        doomed = [item for item in self.objects(run_id).items() if item[0] not in kept]
        with self.db.dropping():
            for name, kind in sorted(doomed, key=lambda item: item[1] != "view"):
                self.db.drop(name, kind)

    @staticmethod
    def run_behind(definition: str) -> str | None:
        """The run whose tables a view reads."""
        found = RUN_ID_IN_TABLE_NAME.findall(definition.lower())
        return found[-1] if found and STORE in definition.lower() else None


@dataclass(frozen=True)
class RunTables:
    store: Store
    run_id: str
    layout: Layout

    @property
    def db(self) -> Database:
        return self.store.db

    def name(self, part: str) -> Name:
        return self.store.name(self.run_id, part)

    @property
    def _fill_columns(self) -> list[Column]:
        layout = self.layout
        filled = [column for column in layout.columns if column.name in layout.filled]
        return [counter(layout.imp_column), counter(layout.row_column), *filled]

    @property
    def _deduced_columns(self) -> list[Column]:
        text = self.db.capabilities.text_type
        words = [Column(name, pl.String(), text) for name in ("column_name", "rule_text")]
        return [counter("_row"), counter("position"), *words]

    def snapshot(self) -> sa.FromClause:
        return self.name("snapshot").table([self.layout.row_column, *self.layout.names]).alias("s")

    def fills(self) -> sa.FromClause:
        return self.name("fills").table(c.name for c in self._fill_columns).alias("f")

    def _imputations(self) -> sa.FromClause:
        return self.name("imps").table(["imp", "run_id"]).alias("i")

    def only(self, names: Collection[str]) -> "RunTables":
        """For reading some of the columns."""
        layout = self.layout
        columns = [column for column in layout.columns if column.name in names]
        filled = [name for name in layout.filled if name in names]
        return replace(self, layout=replace(layout, columns=columns, filled=filled))

    def spans(self, size: int) -> list[Span]:
        rows = self.layout.rows
        return [Span(start, min(start + size, rows)) for start in range(0, rows, size)]

    def within(self, span: Span | None, row: Expression | None = None) -> Expression:
        if span is None:
            return sa.true()
        row = sql.column(self.layout.row_column) if row is None else row
        # The first and last spans are open, so that a stray row is read by one of them.
        after = [row > sql.number(span.start)] * (span.start > 0)
        return sa.and_(
            sa.true(), *after, *[row <= sql.number(span.stop)] * (span.stop < self.layout.rows)
        )

    def create_fills(self, keeping: Sequence[str] = ()) -> None:
        db, layout = self.db, self.layout
        self.store.drop(self.run_id, keeping=["snapshot", *keeping])
        db.create(self.name("donors"), _DONOR_COLUMNS)
        db.create(self.name("deduced"), self._deduced_columns)
        self.create_imputations()

        # An outer join gives each column its own type and collation, without NOT NULL.
        i, s = self._imputations(), self.snapshot()
        outputs = [s.c[column.name] for column in self._fill_columns[1:]]
        shape = sa.select(i.c.imp.label(sql.quoted(layout.imp_column)), *outputs)
        shape = shape.select_from(i.outerjoin(s, i.c.imp == s.c[layout.row_column]))
        db.create_as(self.name("fills"), shape.where(sa.false()))
        db.allow_nulls(self.name("fills"))

    def create_imputations(self) -> None:
        numbers = [counter("imp"), Column("run_id", pl.String(), self.db.capabilities.word_type)]
        self.db.create(self.name("imps"), numbers)
        imputations = pl.DataFrame({"imp": range(1, self.layout.m + 1), "run_id": self.run_id})
        self.db.write(self.name("imps"), numbers, imputations)
        self.db.index(self.name("imps"), ["imp"])

    def add_fills(self, frames: FillFrames) -> None:
        with self.db.transaction():
            self.db.write_all(self.name("fills"), self._fill_columns, frames.fills)
            self.db.write_all(self.name("donors"), _DONOR_COLUMNS, frames.donors)
            self.db.write_all(self.name("deduced"), self._deduced_columns, frames.deduced)

    def delete_fills(self, is_doomed: Callable[[Expression], Expression]) -> None:
        """`is_doomed` is given a row's number."""
        rows = {"fills": self.layout.row_column, "donors": "_row", "deduced": "_row"}
        for part, row in rows.items():
            self.db.execute(sa.delete(self.name(part).table()).where(is_doomed(sql.column(row))))

    def index_fills(self) -> None:
        self.db.index(self.name("fills"), [self.layout.imp_column, self.layout.row_column])

    def _completed(self, s: sa.FromClause, f: sa.FromClause, name: str) -> Expression:
        value = sa.func.coalesce(f.c[name], s.c[name]) if name in self.layout.filled else s.c[name]
        return value.label(sql.quoted(name))

    def _flagged(self, s: sa.FromClause, f: sa.FromClause) -> Iterator[Expression]:
        """Each completed column, followed by whether its cell was filled."""
        for name, flag_name in zip(self.layout.names, self.layout.flag_columns, strict=True):
            is_filled = f.c[name].is_not(None) if name in self.layout.filled else sa.false()
            yield from (self._completed(s, f, name), is_filled.label(sql.quoted(flag_name)))

    def build_completed(self, imputation: int, span_rows: int | None = None) -> None:
        """With `span_rows`, a span at a time, so that no join outgrows memory.

        The best values are always a view, and have their flags.
        """
        db, layout, target = self.db, self.layout, self.name(f"imp_{imputation}")
        if found := db.find(target):
            db.drop(*found)
        s, f, row = self.snapshot(), self.fills(), layout.row_column
        on = (f.c[row] == s.c[row]) & (f.c[layout.imp_column] == sql.number(imputation))
        joined = s.outerjoin(f, on)
        outputs = [self._completed(s, f, name) for name in layout.names]
        outputs = list(self._flagged(s, f)) if imputation == BEST else outputs
        query = sa.select(s.c[row].label(sql.quoted(row)), *outputs).select_from(joined)
        if layout.kind == "compact" or imputation == BEST:
            db.create_view(target, query)
        else:
            db.create_as(target, sa.select(*s.c).where(sa.false()))
            for span in self.spans(span_rows or max(layout.rows, 1)):
                part = s.outerjoin(f, on & self.within(span, f.c[row]))
                own = sa.select(*query.selected_columns).select_from(part)
                db.insert_from(target, own.where(self.within(span, s.c[row])).order_by(s.c[row]))
            if span_rows:
                db.index(target, [row])

    def build_by_position(self, fills: Iterable[pl.DataFrame]) -> bool:
        """Build all m tables faster than `build_completed`, or return False if that cannot be.

        `fills` has a frame for each: the filled columns, with a row for every row of the snapshot.
        """
        db, layout = self.db, self.layout
        filled = [column for column in layout.columns if column.name in layout.filled]
        if layout.kind == "compact" or not filled or not all(map(_travels_as_it_is, filled)):
            return False

        def copies() -> Iterator[tuple[Name, pl.DataFrame]]:
            for imputation, frame in enumerate(fills, 1):
                if found := db.find(target := self.name(f"imp_{imputation}")):
                    db.drop(*found)
                db.create_as(target, sa.select(*self.snapshot().c).where(sa.false()))
                yield target, frame

        columns = [counter(layout.row_column), *layout.columns]
        return db.copy_with_cells(self.name("snapshot"), columns, copies())

    def completed_query(self, imputation: int) -> Select:
        return sa.select(*self.name(f"imp_{imputation}").table(self.layout.names).alias("c").c)

    def extra_queries(self) -> dict[str, Select]:
        """What is published besides the m tables and the long one, by the end of its name."""
        if not self.layout.has_best:
            return {}
        return {"best": sa.select(*self.name(f"imp_{BEST}").table(self.flagged_names).alias("c").c)}

    @property
    def endings(self) -> list[int | str]:
        """How the run's stable names end. The long one is last."""
        return [*range(1, self.layout.m + 1), *self.layout.extras, "long"]

    def published_query(self, ending: int | str) -> Select:
        if isinstance(ending, int):
            return self.completed_query(ending)
        return self.long_query() if ending == "long" else self.extra_queries()[ending]

    @property
    def flagged_names(self) -> list[str]:
        pairs = zip(self.layout.names, self.layout.flag_columns, strict=True)
        return [name for pair in pairs for name in pair]

    def long_query(self) -> Select:
        layout, row = self.layout, self.layout.row_column
        s, f, i = self.snapshot(), self.fills(), self._imputations()
        outputs: list[Expression] = [
            i.c.imp.label(sql.quoted(layout.imp_column)),
            s.c[row].label(sql.quoted(row)),
            i.c.run_id.label(sql.quoted(layout.run_column)),
            *self._flagged(s, f),
        ]
        own_fills = (f.c[row] == s.c[row]) & (f.c[layout.imp_column] == i.c.imp)
        return sa.select(*outputs).select_from(s.join(i, sa.true()).outerjoin(f, own_fills))

    def count_repeats(self, key: Sequence[str]) -> int:
        """Rows whose key an earlier row has too."""
        return self.layout.rows - self.db.count_distinct(self.snapshot(), key)

    def count_without_key(self, key: Sequence[str]) -> int:
        snapshot = self.snapshot()
        lacks_key = sa.or_(*(snapshot.c[name].is_(None) for name in key))
        return self.db.count_rows(snapshot, lacks_key)

    def read_columns(self, imputation: int | None, names: Sequence[str]) -> pl.DataFrame:
        """Of a completed table, or of the snapshot."""
        columns = [column for column in self.layout.columns if column.name in names]
        chunks = self._read("snapshot" if imputation is None else f"imp_{imputation}", columns)
        return pl.concat([empty_frame(columns), *chunks])

    def count_long(self, span: Span | None = None) -> tuple[int, int]:
        """The long table's rows, and its cells that are flagged as imputed."""
        long, layout = self.long_query().subquery("l"), self.layout
        pairs = zip(layout.names, layout.flag_columns, strict=True)
        flagged = [sa.func.sum(flag(long.c[f])) for name, f in pairs if name in layout.filled]
        query = sa.select(sa.func.count(), *flagged).select_from(long)
        rows, *sums = self.db.execute(query.where(self.within(span, long.c[layout.row_column])))[0]
        return rows, sum(int(count or 0) for count in sums)

    def _read(
        self, part: str, columns: Sequence[Column], span: Span | None = None
    ) -> Iterator[pl.DataFrame]:
        name, row = self.name(part), self.layout.row_column
        is_whole = span is None or len(span) >= self.layout.rows
        order = [] if is_whole and self.db.is_in_order(name, row) else [row]
        return self.db.read(name.table(), columns, self.within(span), order)

    def read_snapshot(self, span: Span | None = None) -> pl.DataFrame:
        columns = list(self.layout.columns)
        return pl.concat(
            [empty_frame(columns), *self._read("snapshot", columns, span)], rechunk=True
        )

    def read_completed(
        self, imputation: int, span: Span | None = None, native: bool = False
    ) -> Iterator[pl.DataFrame]:
        """Chunks in row order, with the row column first. `native` keeps lists and structs."""
        columns = [self.db.natively(c) if native else c for c in self.layout.columns]
        return self._read(f"imp_{imputation}", [counter(self.layout.row_column), *columns], span)

    def has_deduced(self) -> bool:
        """A run of format 1 has no table of deduced cells."""
        name = self.name("deduced")
        first = sql.everything(name.table()).limit(1)
        return self.db.find(name) is not None and bool(self.db.execute(first))

    def read_deduced(self, span: Span | None = None) -> Iterator[pl.DataFrame]:
        """Chunks of the cells that a rule fixed, in the order of rows and columns."""
        table, own = self.name("deduced").table(), self.within(span, sql.column("_row"))
        return self.db.read(table, self._deduced_columns, own, ["_row", "position"])

    def read_fills(
        self, imputation: int, span: Span | None = None, also: Expression | None = None
    ) -> pl.DataFrame:
        columns, layout = self._fill_columns[1:], self.layout
        own = (sql.column(layout.imp_column) == sql.number(imputation)) & self.within(span)
        own = own if also is None else own & also
        chunks = self.db.read(self.name("fills").table(), columns, own, [layout.row_column])
        return pl.concat([empty_frame(columns), *chunks], rechunk=True)


def _travels_as_it_is(column: Column) -> bool:
    """Whether `Database.write` sends its values without converting them."""
    return column.form == "plain" and not column.as_text and column.dtype != pl.Int128
