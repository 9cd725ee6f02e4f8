"""A snapshot dealt into batches, so that each can be read without scanning the others."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import counter, empty_frame
from mdcore_connectors.sql import Expression, Name
from mdcore_connectors.storage.run_tables import RunTables


@dataclass(frozen=True)
class BatchTables:
    """The batch's number stands under the name of the imputation column, which no source has."""

    tables: RunTables

    def _name(self, part: str) -> Name:
        return self.tables.store.name(self.tables.run_id, part)

    def deal(self, count: int, batch_of: Callable[[Expression, Expression], Expression]) -> None:
        """`batch_of` is given a row's number from 0, and that of its stripe of `count` rows."""
        db, layout = self.tables.store.db, self.tables.layout
        self.drop()
        snapshot = self._name("snapshot").table([layout.row_column, *layout.names]).alias("s")
        row = sa.type_coerce(snapshot.c[layout.row_column], sa.BigInteger) - 1
        number = batch_of(row, db.whole_quotient(row, count)).label(sql.quoted(layout.imp_column))
        query = sql.inlined(sa.select(number, *snapshot.c))
        db.create_as(self._name("batches"), query.where(sa.false()))
        db.insert_from(self._name("batches"), query.order_by(query.selected_columns[0]))
        db.index(self._name("batches"), [layout.imp_column, layout.row_column])

    def read(self, index: int) -> pl.DataFrame:
        """In row order, with the row column first."""
        layout = self.tables.layout
        columns = [counter(layout.row_column), *layout.columns]
        own = sql.column(layout.imp_column) == sql.number(index)
        parts = self.tables.store.db.read(
            self._name("batches").table(), columns, own, [layout.row_column]
        )
        return pl.concat([empty_frame(columns), *parts], rechunk=True)

    def holds(self, index: int) -> Expression:
        """The condition that a row is in the batch."""
        layout = self.tables.layout
        dealt = self._name("batches").table([layout.imp_column, layout.row_column]).alias("b")
        rows = sa.select(dealt.c[layout.row_column]).where(
            dealt.c[layout.imp_column] == sql.number(index)
        )
        return sql.column(layout.row_column).in_(rows)

    def start_writing(self) -> None:
        self.tables.create_fills(keeping=["batches"])
        self.tables.store.db.create(self._name("written"), [counter("batch")])
        self.tables.store.db.index(self._name("written"), ["batch"])

    def write_once(
        self, index: int, fills: Iterable[pl.DataFrame], donors: Iterable[pl.DataFrame]
    ) -> None:
        """A batch that is run again, because its worker died, must not be stored twice."""
        db, written = self.tables.store.db, self._name("written")
        own = sql.column("batch") == sql.number(index)
        with db.transaction():
            if not db.execute(sql.everything(written.table()).where(own)):
                db.write(written, [counter("batch")], pl.DataFrame({"batch": [index]}))
                self.tables.add_fills(fills, donors)

    def drop(self) -> None:
        for part in ("batches", "written"):
            self.tables.store.db.drop(self._name(part), "table")
