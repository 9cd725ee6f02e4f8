"""ClickHouse as a source: the real engine, in this process."""

import math
import subprocess
import sys
import threading
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import polars as pl
import pytest
import yaml

from mdcore_connectors import SourceError, WarehouseError
from mdcore_connectors.canonical import conform
from mdcore_connectors.databases import base, open_database
from mdcore_connectors.location import locate
from mdcore_connectors.sources import DatabaseSource, Selection, read_whole
from mdcore_connectors.table_names import matching_tables
from mdcore_flows import run_job
from tests.samples import codes

pytestmark = pytest.mark.slow

ORDERS = """
    CREATE TABLE {} (id UInt32, x Float64, amount Nullable(Decimal(8, 2)),
        region LowCardinality(Nullable(String)), changed DateTime64(3, 'Asia/Tokyo'))
    ENGINE MergeTree ORDER BY id
    AS SELECT number + 1 AS id, id * 37 % 23 / 4, if(id % 5 = 0, NULL, id * 37 % 23 * 2 + id % 3),
        if(id % 7 = 0, NULL, ['north', 'south', 'west'][id % 3 + 1]), 1767225600 + id * 60
    FROM numbers(40)
"""
UUID = "ffffffff-ffff-4fff-bfff-ffffffffffff"
MOMENT = datetime(2026, 3, 28, 17, 30, 0, 123000, UTC)
# Each type, a value in ClickHouse's SQL, and what must be read.
TYPES = [
    ("Bool", "true", pl.Boolean, True),
    ("UInt8", "255", pl.UInt8, 255),
    ("Int64", "-9223372036854775808", pl.Int64, -(2**63)),
    ("UInt64", "18446744073709551615", pl.UInt64, 2**64 - 1),
    ("Int128", f"'-{'9' * 38}'", pl.Decimal(38, 0), 1 - 10**38),
    ("Int128", f"'{2**127 - 1}'", pl.String, str(2**127 - 1)),
    ("UInt256", "'7'", pl.Decimal(38, 0), 7),
    ("Int256", f"'{-(2**255)}'", pl.String, str(-(2**255))),
    ("Float32", "0.5", pl.Float32, 0.5),
    ("BFloat16", "1.5", pl.Float32, 1.5),
    ("Float64", "-inf", pl.Float64, -math.inf),
    ("Float64", "0.30000000000000004", pl.Float64, 0.1 + 0.2),
    ("Decimal(9, 2)", "'-0.10'", pl.Decimal(9, 2), Decimal("-0.10")),
    (
        "Decimal(38, 9)",
        f"'{'1' * 29}.123456789'",
        pl.Decimal(38, 9),
        Decimal(f"{'1' * 29}.123456789"),
    ),
    ("Decimal(76, 4)", "'-0.0001'", pl.Decimal(38, 4), Decimal("-0.0001")),
    ("Decimal(76, 4)", f"'{'1' * 35}.25'", pl.String, f"{'1' * 35}.25"),
    ("Decimal(76, 50)", f"'0.{'0' * 49}1'", pl.String, f"0.{'0' * 49}1"),
    ("String", r"'it\'s \\N é\0'", pl.String, "it's \\N é\0"),
    ("String", "unhex('00ff')", pl.Binary, b"\0\xff"),
    ("FixedString(4)", "'ab'", pl.String, "ab"),
    ("FixedString(3)", "unhex('ff')", pl.Binary, b"\xff\0\0"),
    ("Enum8('sad' = -1, 'ok(2)' = 5)", "'ok(2)'", pl.String, "ok(2)"),
    ("UUID", f"'{UUID}'", pl.String, UUID),
    ("IPv6", "'2001:db8::1'", pl.String, "2001:db8::1"),
    ("Date", "'2149-06-06'", pl.Date, date(2149, 6, 6)),
    ("Date32", "'1900-01-01'", pl.Date, date(1900, 1, 1)),
    (
        "DateTime",
        "'2106-02-07 06:28:15'",
        pl.Datetime("us", "UTC"),
        datetime(2106, 2, 7, 6, 28, 15, 0, UTC),
    ),
    ("DateTime64(3, 'Etc/GMT-9')", "'2026-03-29 02:30:00.123'", pl.Datetime("us", "UTC"), MOMENT),
    ("DateTime64(9, 'UTC')", "'1969-12-31 23:59:59.999999999'", pl.Datetime("ns", "UTC"), -1),
    ("DateTime64(7)", "'2299-01-01 00:00:00.0000001'", pl.String, "2299-01-01 00:00:00.0000001Z"),
    ("Time64(3)", "'100:00:00.5'", pl.String, "100:00:00.500"),
]
CONTAINERS = [
    ("LowCardinality(String)", "'a'", "a"),
    ("SimpleAggregateFunction(sum, UInt64)", "3", 3),
    ("Array(Nullable(Float64))", "[nan, NULL, 1.5]", '["nan",null,1.5]'),
    ("Array(DateTime('Asia/Tokyo'))", "[0]", '["1970-01-01T00:00:00Z"]'),
    ("Tuple(a Int8, b String)", "(1, 'x/y')", '{"a":1,"b":"x/y"}'),
    ("Map(String, UInt64)", "map('k', 18446744073709551615)", '{"k":18446744073709551615}'),
    ("Dynamic", "NULL", None),
]


@dataclass(frozen=True)
class Folder:
    path: Path

    @property
    def url(self):
        return f"chdb:///{self.path}"

    def sql(self, *statements):
        import chdb

        with closing(chdb.connect(f"{self.path}?session_timezone=UTC")) as connection:
            return [str(connection.query(statement)) for statement in statements][-1]

    def job(self, into="out.duckdb", **source):
        return {
            "source": {"url": self.url, "table": "orders", **source},
            "destination": {"url": into},
            "impute": {"method": "mice", "m": 2, "seed": 1},
            "retries": 0,
        }


@pytest.fixture
def folder(tmp_path):
    own = Folder(tmp_path / "click house")
    own.sql(ORDERS.format("orders"))
    return own


def read(url="chdb:///:memory:", **selection):
    with open_database(locate(url), read_only=True) as db:
        return read_whole(DatabaseSource(db, Selection(**selection)))[1]


def every_type(rows):
    """The last row is all gaps."""
    casts = (
        f"CAST(if(id < {rows - 1}, CAST({value} AS {kind}), NULL) AS Nullable({kind})) AS c{j}"
        for j, (kind, value, *_) in enumerate(TYPES)
    )
    return f"SELECT number AS id, {', '.join(casts)} FROM numbers({rows})"


def test_every_type_is_read_exactly():
    frame = read(query=every_type(2), key=["id"]).drop("id")
    for series, (kind, _, dtype, value) in zip(frame, TYPES, strict=True):
        cells = series.to_physical() if dtype == pl.Datetime("ns", "UTC") else series
        assert (kind, series.dtype, cells.to_list()) == (kind, dtype, [value, None])
    casts = (f"CAST({value} AS {kind}) AS c{j}" for j, (kind, value, _) in enumerate(CONTAINERS))
    assert read(query=f"SELECT {', '.join(casts)}").rows() == [tuple(c[2] for c in CONTAINERS)]


@pytest.mark.warehouses
def test_every_type_reaches_a_destination(make_warehouse):
    target = make_warehouse("duckdb")
    job = Folder(Path(":memory:")).job(target.url, table=None, query=every_type(12), key="id")
    result = run_job(job | {"name": "types"})
    before = read(query=every_type(12), key=["id"]).head(11)
    after = read(target.url, table="types_imp_1", key=["id"]).head(11)
    for old, new in zip(before, after, strict=True):
        assert conform(new, old.dtype).equals(old), old.name
    assert {("irregular_values", "c5"), ("irregular_values", "c18")} <= codes(result)


def test_names_filters_queries_and_patterns(folder):
    odd = '`My \\`odd\\` "t\\\\`'
    folder.sql(
        "CREATE DATABASE sales",
        f"CREATE VIEW sales.{odd} AS SELECT id, x AS `X.y`, amount AS `x.Y` FROM default.orders",
        "CREATE MATERIALIZED VIEW sales.Big ENGINE Log POPULATE AS SELECT id FROM default.orders",
    )
    with open_database(locate(folder.url), read_only=True) as db:
        big, quoted = matching_tables(db, ["sales.*"])
    assert read(folder.url, table=quoted).columns == ["id", "X.y", "x.Y"]
    assert big == "sales.Big"
    assert read(folder.url + "?database=sales", table="Big").height == 40
    where = "region LIKE '%th' AND region <> ':x' -- a comment"
    assert read(folder.url, table="orders", columns=["amount"], where=where).shape == (24, 1)
    joined = (
        "SELECT o.id AS id, s.x AS x FROM orders o LEFT JOIN (SELECT 1 AS id, 2 AS x) s USING id;"
    )
    assert read(folder.url + "?join_use_nulls=1", query=joined)["x"].null_count() == 39


def test_rows_come_in_bounded_chunks_and_other_queries_still_answer(monkeypatch):
    monkeypatch.setattr(base, "CHUNK_CELLS", 50_000)
    with open_database(locate("chdb:///:memory:"), read_only=True) as db:
        source = DatabaseSource(db, Selection(query="SELECT number FROM numbers(200000)"))
        chunks = source.chunks(source.describe())
        first = next(chunks)
        assert db.count_rows(source.relation) == 200_000
        assert [chunk.height for chunk in (first, *chunks)] == [50_000] * 4
        failing = Selection(query="SELECT throwIf(number = 150000) AS a FROM numbers(200000)")
        with pytest.raises(WarehouseError, match="throwIf"):
            read_whole(DatabaseSource(db, failing))


@pytest.mark.warehouses
def test_a_night_moves_only_the_stamped_rows(folder, make_warehouse):
    target = make_warehouse("duckdb")
    job = folder.job(target.url, key="id", changed_at="changed") | {"incremental": True}
    run_job(job)
    before = dict(target.sql("SELECT id, amount FROM orders_imp_1"))
    folder.sql(
        "SET mutations_sync = 1",
        "ALTER TABLE orders UPDATE x = 9, changed = '2026-02-01 00:00:00' WHERE id = 3",
        "ALTER TABLE orders UPDATE x = 9 WHERE id = 2",  # Its stamp hides it until an audit.
        "DELETE FROM orders WHERE id = 4",
        "INSERT INTO orders VALUES (41, 1.5, NULL, 'west', '2026-02-01 00:00:00')",
    )
    changes = run_job(job).changes
    assert (changes.rows_new, changes.rows_changed, changes.rows_deleted) == (1, 1, 1)
    after = dict(target.sql("SELECT id, amount FROM orders_imp_1"))
    assert after.pop(41) is not None
    assert after == {i: amount for i, amount in before.items() if i != 4}


@pytest.mark.warehouses
def test_a_job_of_many_tables(folder, make_warehouse, cli):
    folder.sql("CREATE DATABASE sales", ORDERS.format("sales.a"), ORDERS.format("sales.b"))
    target = make_warehouse("duckdb")
    Path("job.yaml").write_text(
        f"source: {{url: '{folder.url}', tables: ['sales.*']}}\n"
        f"destination: {{url: '{target.url}'}}\nimpute: {{method: mice, m: 2}}"
    )
    assert cli("run", "job.yaml").status == 0
    assert [target.one(f"SELECT count(amount) FROM {name}_imp_2") for name in "ab"] == [40, 40]


def test_init_writes_a_job_that_runs_from_any_folder(folder, cli):
    assert cli("init", "chdb:///click house?final=1", "--table", "orders").status == 0
    job = yaml.safe_load(Path("orders.yaml").read_text())
    assert job["source"]["url"] == f"chdb:///{Path.cwd()}/click house?final=1"
    assert job["destination"] == {"url": "mdcore.duckdb"}


def test_bad_input_is_refused_and_nothing_is_written(folder):
    statements = "SELECT 1 AS a) AS a; SELECT 2; SELECT * FROM (SELECT 1 AS a"
    Path("empty").mkdir()
    for job, words in [
        (folder.job(None), "can only be a source.*--into"),
        (folder.job(None) | {"state": {"url": "state.sqlite"}}, "can only be a source"),
        (folder.job(url="chdb:///missing"), "does not exist"),
        (folder.job(url="chdb:///empty"), "holds no ClickHouse database"),
        (folder.job(url="chdb://host/shop"), "reads a folder on this machine"),
        (folder.job(url=folder.url + "?finel=1"), "finel.*Correct the URL's options"),
        (folder.job(url=folder.url + "?database=shop"), "shop does not exist"),
        (folder.job(table="order"), "Did you mean 'orders'"),
        (folder.job(where="nonsense > 1"), "nonsense.*Correct the table"),
        (folder.job(table=None, query=statements), "Multi-statements are not allowed"),
    ]:
        with pytest.raises(SourceError, match=words):
            run_job(job)
    assert not Path("missing").exists()
    assert not list(Path("empty").iterdir())
    own = "SELECT name FROM system.tables WHERE database IN ('default', '_mdcore_store')"
    assert folder.sql(own) == '"orders"\n'


def test_interrupt_stops_a_query():
    with open_database(locate("chdb:///:memory:"), read_only=True) as db:
        db.query("SELECT 1")
        threading.Timer(0.3, db.interrupt).start()
        with pytest.raises(WarehouseError, match="was interrupted"):
            db.query("SELECT sum(sleepEachRow(0.05)) FROM numbers(600) SETTINGS max_block_size = 1")
        assert db.query("SELECT 1") == [(1,)]


@pytest.mark.stack
def test_a_folder_that_another_process_has_open(folder):
    script = "import chdb, sys; c = chdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, folder.path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(WarehouseError, match="Another process has") as caught:
            open_database(locate(folder.url), read_only=True, wait=0).schemas()
        assert caught.value.transient
        threading.Timer(0.2, holder.stdin.close).start()
        assert read(folder.url, table="orders").height == 40
