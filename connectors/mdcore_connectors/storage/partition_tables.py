"""A copy of a snapshot sorted into partitions, so that each can be read by itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl
import sqlalchemy as sa
from numpy.typing import NDArray

from mdcore_connectors import sql
from mdcore_connectors.columns import counter, empty_frame
from mdcore_connectors.sql import Expression, Name
from mdcore_connectors.storage.run_tables import FillFrames, RunTables

Numbers = NDArray[np.int64]


@dataclass(frozen=True)
class PartitionTables:
    """A row's partition stands under the name of the imputation column, which no source has."""

    tables: RunTables

    def _name(self, part: str) -> Name:
        return self.tables.store.name(self.tables.run_id, part)

    def deal_by_formula(
        self, count: int, partition_of: Callable[[Expression, Expression], Expression]
    ) -> None:
        """`partition_of` is given a row's number from 0, and that of its stripe of `count` rows."""
        self.drop()
        snapshot = self.tables.snapshot()
        row = sa.type_coerce(snapshot.c[self.tables.layout.row_column], sa.BigInteger) - 1
        number = partition_of(row, self.tables.store.db.whole_quotient(row, count))
        self._copy_in_order(number, snapshot, snapshot)

    def deal_by_list(self, chunks: Iterable[tuple[Numbers, Numbers]]) -> None:
        """Each chunk has some rows' numbers from 0, and the partition of each."""
        db, columns = self.tables.store.db, [counter("place"), counter("part")]
        self.drop()
        db.create(self._name("places"), columns)
        for rows, partitions in chunks:
            with db.transaction():
                cells = pl.DataFrame({"place": rows + 1, "part": partitions})
                db.write(self._name("places"), columns, cells)
        db.index(self._name("places"), ["place"])
        snapshot, places = (
            self.tables.snapshot(),
            self._name("places").table(["place", "part"]).alias("p"),
        )
        joined = snapshot.join(places, places.c.place == snapshot.c[self.tables.layout.row_column])
        self._copy_in_order(places.c.part, snapshot, joined)
        db.drop(self._name("places"), "table")

    def _copy_in_order(
        self, number: Expression, snapshot: sa.FromClause, source: sa.FromClause
    ) -> None:
        db, layout = self.tables.store.db, self.tables.layout
        outputs = [number.label(sql.quoted(layout.imp_column)), *snapshot.c]
        query = sql.inlined(sa.select(*outputs).select_from(source))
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
        """The condition that a row is in the partition."""
        return sql.column(self.tables.layout.row_column).in_(self._rows_of(index))

    def _rows_of(self, index: int) -> sql.Select:
        layout = self.tables.layout
        dealt = self._name("batches").table([layout.imp_column, layout.row_column]).alias("b")
        return sa.select(dealt.c[layout.row_column]).where(
            dealt.c[layout.imp_column] == sql.number(index)
        )

    def start_writing(self) -> None:
        self.tables.create_fills(keeping=["batches"])
        self.tables.store.db.create(self._name("written"), [counter("batch")])
        self.tables.store.db.index(self._name("written"), ["batch"])

    def write_once(self, index: int, frames: FillFrames) -> None:
        """A partition that is run again, because its worker died, must not be stored twice."""
        db, written = self.tables.store.db, self._name("written")
        own = sql.column("batch") == sql.number(index)
        with db.transaction():
            if not db.execute(sql.everything(written.table()).where(own)):
                db.write(written, [counter("batch")], pl.DataFrame({"batch": [index]}))
                self.tables.add_fills(frames)
            elif not db.capabilities.has_transactions:  # The first attempt may have stored a part.
                self.tables.delete_fills(lambda row: row.in_(self._rows_of(index)))
                self.tables.add_fills(frames)

    def drop(self) -> None:
        for part in ("batches", "places", "written"):
            self.tables.store.db.drop(self._name(part), "table")
