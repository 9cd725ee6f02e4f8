"""Adding a run's row versions and fills to a store, and taking them out again."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, counter, empty_frame
from mdcore_connectors.sql import Expression
from mdcore_connectors.storage.layout import Layout
from mdcore_connectors.storage.run_tables import FillFrames, RunTables
from mdcore_connectors.storage.versions.version_tables import (
    ENDED,
    MODELS,
    ORIGINS,
    Numbers,
    RowTest,
    VersionTables,
    rule_id,
)

# Why a run made a version. The last two copy an unchanged row, to give it other fills.
Reason = Literal["whole_table", "new_row", "row_changed", "rule", "neighbour"]


@dataclass(frozen=True)
class Origin:
    """A stretch of versions that one run made for one reason."""

    run_number: int
    first_row: int
    last_row: int
    run_id: str
    reason: Reason
    model_run_id: str


def fillable(layout: Layout, key: Sequence[str]) -> Layout:
    """A store's table of fills has room for any column, since any may get a gap later."""
    return replace(layout, filled=[name for name in layout.names if name not in key])


def _origin_columns(tables: VersionTables) -> list[Column]:
    words = [Column(name, pl.String(), tables.db.capabilities.word_type) for name in ORIGINS[3:]]
    return [*map(counter, ORIGINS[:3]), *words]


def _model_columns(tables: VersionTables) -> list[Column]:
    text, word = tables.db.capabilities.text_type, tables.db.capabilities.word_type
    words = [Column(name, pl.String(), text) for name in MODELS[3:]]
    return [Column(MODELS[0], pl.String(), word), *map(counter, MODELS[1:3]), *words]


def create_log(tables: VersionTables) -> None:
    """Make a store of a snapshot and its fills. It may be repeated, and then starts again."""
    db, made = (
        tables.db,
        {
            "ended": list(map(counter, ENDED)),
            "origins": _origin_columns(tables),
            "conflicts": tables.conflict_columns,
            "models": _model_columns(tables),
        },
    )
    for part, columns in made.items():
        db.drop(tables.name(part), "table")
        db.create(tables.name(part), columns)
    db.index(tables.name("ended"), ["_row", "run_number"])
    for part in ("snapshot", "fills", "deduced", *made):
        db.allow_deletes(tables.name(part))


def index_store(tables: RunTables, key: Sequence[str]) -> None:
    layout = tables.layout
    tables.index_fills()
    tables.db.index(tables.name("deduced"), ["_row", "position"])
    tables.db.index_for_joins(tables.name("snapshot"), [c for c in layout.columns if c.name in key])


def read_origins(tables: VersionTables) -> list[Origin]:
    table = tables.name("origins").table(ORIGINS)
    query = sa.select(*table.c).order_by(table.c.first_row, table.c.last_row)
    return [Origin(*row) for row in tables.db.execute(query)]


def read_models(tables: VersionTables) -> pl.DataFrame:
    columns = _model_columns(tables)
    return pl.concat(
        [empty_frame(columns), *tables.db.read(tables.name("models").table(), columns)]
    )


def add_models(tables: VersionTables, rows: pl.DataFrame) -> None:
    tables.db.write(tables.name("models"), _model_columns(tables), rows)


def describe_model(tables: VersionTables, fitted_rows: int, models: Mapping[str, str]) -> None:
    """Record which model fills each column, under the model that this run fitted."""
    table, names = tables.name("models").table(MODELS), tables.layout.names
    rows = [
        (tables.run_id, fitted_rows, place, name, models.get(name))
        for place, name in enumerate(names, 1)
    ]
    schema = {column.name: column.dtype for column in _model_columns(tables)}
    origins = tables.name("origins").table(ORIGINS)
    own = origins.c.run_number == sql.number(tables.versions.run_number)
    with tables.db.transaction():
        tables.db.execute(sa.delete(table).where(table.c.model_run_id == tables.run_id))
        add_models(tables, pl.DataFrame(rows, schema, orient="row"))
        tables.db.execute(sa.update(origins).where(own).values(model_run_id=tables.run_id))


def following(parent: VersionTables, run_id: str, run_number: int) -> VersionTables:
    """The tables of a new run that shows, so far, just what `parent` does."""
    remove_runs(parent, [run_number])  # An earlier attempt may have left some rows.
    origins, stretches = read_origins(parent), dict[int, tuple[int, int, int]]()
    for own in origins:
        if not parent.versions.builds_on(number := own.run_number):
            first = stretches[number][1] if number in stretches else own.first_row
            stretches[number] = number, first, own.last_row
    last = max(own.last_row for own in origins)
    versions = replace(
        parent.versions,
        run_number=run_number,
        first_row=last + 1,
        last_row=last,
        left_out=list(stretches.values()),
    )
    return VersionTables(parent.store, run_id, replace(parent.layout, versions=versions))


def add_origin(tables: VersionTables, first_row: int, count: int, reason: Reason) -> None:
    """It is written before its rows, so that whatever a killed run left can be found."""
    own = tables.versions
    origin = Origin(
        own.run_number, first_row, first_row + count - 1, tables.run_id, reason, own.model_run_id
    )
    tables.db.write(tables.name("origins"), _origin_columns(tables), pl.DataFrame([vars(origin)]))


def append(
    tables: VersionTables, rows: sa.FromClause, previous: str | None, reason: Reason
) -> VersionTables:
    """Add `rows` as versions. Their column `previous`, if any, has the versions that they end."""
    db, layout, last = tables.db, tables.layout, tables.versions.last_row
    count = tables.db.count_rows(rows)
    if not count and reason != "new_row":  # Each run has at least one origin, by which it is known.
        return tables
    order = [previous] if previous else tables.versions.key
    number = db.row_number([rows.c[name] for name in order]) + sql.number(last)
    outputs = [number.label(sql.quoted(layout.row_column)), *(rows.c[n] for n in layout.names)]
    with db.transaction():
        add_origin(tables, last + 1, count, reason)
        db.insert_from(tables.name("snapshot"), sa.select(*outputs))
        if previous:
            _end(tables, rows.c[previous], number)
    versions = replace(tables.versions, last_row=last + count)
    rows_now = layout.rows + (0 if previous else count)
    return tables.with_layout(replace(layout, rows=rows_now, versions=versions))


def end(tables: VersionTables, rows: sa.FromClause, version: str) -> VersionTables:
    """End the versions of rows that the source no longer has."""
    _end(tables, rows.c[version], sql.number(0))
    return tables.with_layout(
        replace(tables.layout, rows=tables.layout.rows - tables.db.count_rows(rows))
    )


def _end(tables: VersionTables, version: Expression, successor: Expression) -> None:
    outputs = version, sql.number(tables.versions.run_number), successor
    named = (own.label(sql.quoted(name)) for own, name in zip(outputs, ENDED, strict=True))
    tables.db.insert_from(tables.name("ended"), sa.select(*named))


def renew(tables: VersionTables, numbers: Numbers, reason: Reason) -> VersionTables:
    """Replace versions by copies that have no fills yet. Earlier runs keep the old ones."""
    if not len(numbers):
        return tables
    layout, listed = tables.layout, list_rows(tables, numbers)
    every = tables.name("snapshot").table([layout.row_column, *layout.names]).alias("v")
    rows = sa.select(*every.c).where(every.c[layout.row_column].in_(listed)).subquery("r")
    renewed = append(tables, rows, layout.row_column, reason)
    refresh_statistics(renewed)
    return renewed


def list_rows(tables: VersionTables, numbers: Numbers) -> sql.Select:
    """Write the numbers to the run's one working list, and return the query that reads it."""
    db, name = tables.db, tables.name("listed")
    db.drop(name, "table")
    db.create(name, [counter("listed_row")])
    db.write(name, [counter("listed_row")], pl.DataFrame({"listed_row": numbers}))
    db.index(name, ["listed_row"])
    return sa.select(*name.table(["listed_row"]).alias("l").c)


def refresh_statistics(tables: VersionTables) -> None:
    tables.db.refresh_statistics(tables.name("ended"), ENDED[:2])
    tables.db.refresh_statistics(tables.name("snapshot"), [tables.layout.row_column])


def ended_by(parent: VersionTables, run: VersionTables) -> tuple[VersionTables, Numbers]:
    """The parent's rows that the run ended, and the version that follows each, or else 0."""
    ended, columns = run.name("ended").table(ENDED).alias("x"), list(map(counter, ENDED))
    is_own = ended.c.run_number == sql.number(run.versions.run_number)
    rows = parent.narrowed(lambda row: row.in_(sa.select(ended.c["_row"]).where(is_own)))
    chunks = run.db.read(ended, columns, is_own, ["_row"])
    return rows, pl.concat([empty_frame(columns), *chunks])["successor"].to_numpy()


def add_fills(tables: VersionTables, frames: FillFrames, conflicts: Mapping[str, Numbers]) -> None:
    """`frames` follow the `fillable` layout."""
    with tables.db.transaction():
        tables.with_layout(fillable(tables.layout, tables.versions.key)).add_fills(frames)
        add_conflicts(tables, conflicts)


def add_conflicts(tables: VersionTables, conflicts: Mapping[str, Numbers]) -> None:
    for text, rows in conflicts.items():
        cells = pl.DataFrame({"_row": rows}).with_columns(
            rule_id=pl.lit(rule_id(text), pl.Int64), rule_text=pl.lit(text)
        )
        tables.db.write(tables.name("conflicts"), tables.conflict_columns, cells)


def delete_versions(tables: VersionTables, is_doomed: RowTest) -> None:
    """The rows go before their fills, so that no reader ever finds a row without them."""
    _delete(tables, "snapshot", is_doomed(sql.column(tables.layout.row_column)))
    _delete_fills(tables, is_doomed)


def _delete_fills(tables: VersionTables, is_doomed: RowTest) -> None:
    layout = tables.layout
    # Naming the imputations lets the index on the fills be used.
    imputations = sql.column(layout.imp_column).in_(list(map(sql.number, layout.imputations)))
    _delete(tables, "fills", imputations & is_doomed(sql.column(layout.row_column)))
    for part in ("deduced", "conflicts"):
        _delete(tables, part, is_doomed(sql.column("_row")))


def _delete(tables: VersionTables, part: str, condition: Expression) -> None:
    tables.db.execute(sa.delete(tables.name(part).table()).where(condition))


def remove_runs(tables: VersionTables, run_numbers: Iterable[int]) -> None:
    """Take out all that these runs added. No kept run may build on them."""
    origins = read_origins(tables)
    for number in set(run_numbers) & {own.run_number for own in origins}:
        own = [origin for origin in origins if origin.run_number == number]
        ends = sql.number(own[0].first_row), sql.number(own[-1].last_row)
        with tables.db.transaction():
            delete_versions(tables, lambda row: row.between(*ends))  # noqa: B023  Called at once.
            for part in ("ended", "origins"):
                _delete(tables, part, sql.column("run_number") == sql.number(number))


def undo_filling(tables: VersionTables) -> None:
    """Take out the run's fills, and the versions that it has renewed since it had these tables."""
    own, last = tables.versions, sql.number(tables.versions.last_row)
    is_own = sql.column("run_number") == sql.number(own.run_number)
    with tables.db.transaction():
        delete_versions(tables, lambda row: row > last)
        _delete_fills(tables, lambda row: row >= sql.number(own.first_row))
        _delete(tables, "ended", is_own & (sql.column("successor") > last))
        _delete(tables, "origins", is_own & (sql.column("last_row") > last))
