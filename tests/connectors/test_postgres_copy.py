"""PostgreSQL's binary COPY, against what the driver reads row by row."""

import polars as pl
import pytest
import sqlalchemy as sa

from mdcore_connectors.databases import base, open_database
from mdcore_connectors.errors import StatementError
from mdcore_connectors.location import locate
from mdcore_connectors.sql import Name


def read(db, name):
    table = Name(None, name).table()
    return list(db.read(table, db.describe(table)))


@pytest.fixture
def postgresql(make_warehouse):
    return make_warehouse("postgresql")


@pytest.mark.parametrize("rows", [0, 1, 4096, 4097, 20_000])
def test_rows_arrive_whole_across_blocks_and_chunks(postgresql, monkeypatch, rows):
    monkeypatch.setattr(base, "CHUNK_CELLS", 40_000)
    postgresql.sql(
        "CREATE TABLE mixed AS SELECT nullif(i % 7 - 3, 0)::smallint AS small, "
        "CASE WHEN i % 5 > 0 THEN repeat('é', i % 4) END AS words, 'a'::char(3) AS padded, "
        "nullif(i % 3, 0) = 1 AS truth, CASE WHEN i % 2 = 0 THEN -ln(i) END AS wide "
        f"FROM generate_series(1, {rows}) AS i"
    )
    with open_database(locate(postgresql.url)) as db:
        chunks = read(db, "mixed")
    assert [row for chunk in chunks for row in chunk.rows()] == postgresql.sql("TABLE mixed")
    assert all(0 < chunk.height < 10_000 for chunk in chunks)


def test_a_record_of_nulls_is_not_a_gap(postgresql):
    postgresql.sql(
        "CREATE TYPE pair AS (a int, b int)",
        "CREATE TABLE pairs AS SELECT ROW(NULL, NULL)::pair AS pair UNION ALL SELECT NULL",
    )
    with open_database(locate(postgresql.url)) as db:
        assert pl.concat(read(db, "pairs"))["pair"].to_list() == ["(,)", None]


@pytest.mark.parametrize("last", [1, 50, 50_000])
def test_an_error_after_some_rows_is_not_taken_for_the_end(postgresql, last):
    postgresql.sql(
        f"CREATE VIEW broken AS SELECT 1 / ({last} - i) AS x FROM generate_series(1, {last}) AS i"
    )
    with open_database(locate(postgresql.url)) as db:
        with pytest.raises(StatementError, match="division by zero"):
            read(db, "broken")
        assert db.execute(sa.select(sa.literal(1))) == [(1,)]
