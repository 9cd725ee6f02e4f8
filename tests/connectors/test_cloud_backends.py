"""Types, names, options and errors of BigQuery, Databricks and Redshift, on their stand-ins."""

import base64
import datetime as dt
import inspect
import json
import re
import threading
import time
from decimal import Decimal
from types import SimpleNamespace

import certifi
import polars as pl
import psycopg
import pytest
import redshift_connector
import sqlalchemy as sa
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from databricks.sql.client import Connection
from databricks.sql.exc import RequestError, ServerOperationError
from google.cloud.bigquery import SchemaField
from polars.testing import assert_frame_equal

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, counter
from mdcore_connectors.databases import bigquery_sql, cloud, portable, redshift_connect
from mdcore_connectors.databases.bigquery_sql import column_of
from mdcore_connectors.errors import SourceError, WarehouseError
from mdcore_connectors.sources import DatabaseSource, Selection, read_whole
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Name
from mdcore_connectors.storage.run_tables import Store
from mdcore_connectors.storage.versions.stored_model import read_model, write_model
from tests.connectors.stand_ins import STAND_INS, JobError
from tests.warehouses import Warehouse

MOMENT = dt.datetime(2026, 3, 29, 1, 30, 59, 999_999)
VALUES = pl.DataFrame(
    [
        pl.Series("id", [1, 2, 3]),
        pl.Series("small", [-128, 127, None], pl.Int8),
        pl.Series("huge", [2**64 - 1, 0, None], pl.UInt64),
        pl.Series("single", [16777215 / 2**27, 0.1, None], pl.Float32),
        pl.Series("double", [0.1 + 0.2, float("-inf"), float("nan")]),
        pl.Series("money", [Decimal("231.69"), Decimal("-0.01"), None], pl.Decimal(10, 2)),
        pl.Series("fine", [Decimal("1e-12"), Decimal("123456789012.5"), None], pl.Decimal(30, 12)),
        pl.Series("it's 100%", ["it's \\ ${x} `a` %s :b\n é ", "", None]),
        pl.Series("flag", [True, False, None]),
        pl.Series("bytes", [b"\x00\xff'", b"", None]),
        pl.Series("day", [dt.date(1, 1, 1), dt.date(9999, 12, 31), None]),
        pl.Series("clock", [MOMENT.time(), dt.time(), None]),
        pl.Series("naive", [MOMENT, dt.datetime(1969, 12, 31), None]),
        pl.Series("zoned", [MOMENT] * 3, pl.Datetime("us", "UTC")).dt.convert_time_zone("CET"),
        pl.Series("nanos", [1, 1_000_000_001, None]).cast(pl.Datetime("ns")),
        pl.Series("empty", [None] * 3, pl.Date),
    ]
)
TABLE = Name("sales", "kinds")


@pytest.fixture(params=STAND_INS)
def stand_in(request, monkeypatch):
    return STAND_INS[request.param](monkeypatch)


def only(*engines):
    return pytest.mark.parametrize("stand_in", engines, indirect=True)


def store(db, frame, table=TABLE):
    """As a snapshot from another engine is stored."""
    columns = []
    for series in frame:
        facts = ValueFacts()
        facts.update(series)
        columns.append(db.stored_column(Column(series.name, series.dtype), facts, "duckdb"))
    db.create(table, columns)
    db.write(table, columns, frame)
    return columns


def read_back(db, columns, table=TABLE):
    return pl.concat(db.read(table.table(), columns, None, ["id"]))


def refuse(stand_in, error, start="", times=1):
    errors = [error] * times

    def check(text):
        if errors and text.startswith(start):
            raise errors.pop()

    stand_in.refuse = check


@pytest.mark.parametrize("few_cells", [0, 1000], ids=["uploaded", "as values"])
def test_every_value_comes_back(stand_in, few_cells, monkeypatch):
    monkeypatch.setattr(cloud, "_FEW_CELLS", few_cells)
    with stand_in.warehouse.open() as db:
        columns = store(db, VALUES)
        assert_frame_equal(read_back(db, columns), VALUES, check_exact=True)
        as_text = {"nanos", "clock"} if stand_in.dialect == "databricks" else {"nanos"}
        assert {column.name for column in columns if column.as_text} == as_text
        described, frame = read_whole(DatabaseSource(db, Selection("kinds", key=["id"])))
    kinds = {column.name: column.dtype for column in described}
    assert [kinds["naive"], kinds["zoned"]] == [pl.Datetime("us"), pl.Datetime("us", "UTC")]
    for name in ("money", "fine"):
        assert frame[name].to_list() == VALUES[name].to_list()
    was_uploaded = not any(" VALUES " in text for text in stand_in.statements)
    assert was_uploaded == (few_cells == 0 and stand_in.dialect != "redshift")
    assert stand_in.warehouse.objects() == {"kinds"}


@pytest.mark.long
def test_the_doctor_passes_and_each_privilege_has_a_remedy(stand_in, cli):
    outcome = cli("doctor", stand_in.url)
    assert outcome.status == 0, outcome.out
    assert stand_in.warehouse.objects() == set()
    with stand_in.warehouse.open() as db:
        grants = db.grants("sales", Store(db, "sales").schema)
        assert grants.keys() == db.grants(None, None).keys()
        assert abs(db.clock() - time.time()) < 60
    assert grants.keys() == {
        "read",
        "create_schema",
        "create_table",
        "write",
        "create_view",
        "drop",
    }
    assert re.search("GRANT .* ON .*SCHEMA .*sales", grants["create_table"])


def _postgres_error(state, message):
    return psycopg.errors.lookup(state)(message)


# A conflict, a missing privilege, and a passing fault.
ERRORS = {
    "bigquery": (
        JobError("Could not serialize access to table t due to concurrent update", "invalidQuery"),
        JobError("Access Denied: Table t", "accessDenied"),
        JobError("Table t is unavailable", "tableUnavailable"),
    ),
    "databricks": (
        ServerOperationError(
            "[DELTA_CONCURRENT_APPEND] ConcurrentAppendException: Files were added"
        ),
        ServerOperationError("[INSUFFICIENT_PERMISSIONS] User does not have MODIFY\n\tat x.y"),
        RequestError("Error during request to server", {"http-code": 503}),
    ),
    "redshift": (
        _postgres_error("XX000", "1023 Serializable isolation violation on table - 1"),
        _postgres_error("42501", "permission denied for relation t"),
        psycopg.OperationalError("server closed the connection unexpectedly"),
    ),
}


def test_errors_are_told_apart(stand_in, monkeypatch):
    monkeypatch.setattr(portable.random, "uniform", lambda *_: 0)
    conflict, denial, fault = ERRORS[stand_in.dialect]
    with stand_in.warehouse.open() as db:
        store(db, VALUES.select("id"))
        refuse(stand_in, conflict, "DELETE", times=2)
        db.execute(sa.delete(TABLE.table()))
        assert db.count_rows(TABLE.table()) == 0
        for error, is_denied in ((denial, True), (fault, False)):
            refuse(stand_in, error)
            with pytest.raises(WarehouseError) as raised:
                db.count_rows(TABLE.table())
            assert (db.is_denied(raised.value), raised.value.transient) == (
                is_denied,
                not is_denied,
            )
            assert not re.search("hunter2|dapi-secret|at x.y", str(raised.value))


@only("bigquery", "databricks")
def test_an_unknown_option_is_a_warning(stand_in):
    mistyped = stand_in.warehouse.with_options("catalgo=1")
    with mistyped.open() as db:
        db.objects("sales")
        (note,) = db.take_notes()
    assert (note.severity, "'catalgo' is not used" in note.message) == ("warning", True)


@pytest.mark.parametrize(
    ("stand_in", "refused", "allowed"),
    [
        ("bigquery", ["_partition_day", "_Table_x", "a.b", "cost ($)", "x" * 301], "größe 100%"),
        ("databricks", ["${x}", "x" * 256], "a `b`, (c)"),
        ("redshift", ["xmin", "é" * 64], 'a "b"'),
    ],
    indirect=["stand_in"],
)
def test_names_that_an_engine_cannot_hold(stand_in, refused, allowed):
    with stand_in.warehouse.open() as db:
        assert all(map(db.name_problem, refused))
        assert db.name_problem(allowed) is None
        frame = pl.DataFrame({"id": [1], allowed: [2]})
        assert_frame_equal(read_back(db, store(db, frame)), frame)


@only("bigquery")
def test_bigquery_never_takes_a_column_for_a_table(stand_in):
    stand_in.warehouse.sql("CREATE TABLE price AS SELECT 1 AS price, 2 AS t, 3 AS source")
    with stand_in.warehouse.open() as db:
        source = DatabaseSource(db, Selection("shop.sales.price"))
        assert read_whole(source)[1].rows() == [(1, 2, 3)]
    assert "(SELECT `price`.`price`, `t`, `source` " in stand_in.statements[-1]
    assert stand_in.statements[-1].endswith(") AS `source_mdcore`")


@only("bigquery")
def test_bigquery_takes_the_dialects_options(stand_in):
    key = rsa.generate_private_key(65537, 1024).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    account = {"project_id": "shop", "client_email": "a@host.invalid", "private_key": key.decode()}
    encoded = base64.b64encode(json.dumps(account | {"token_uri": "unused"}).encode()).decode()
    options = "location=EU&labels=team:data, job:x&maximum_bytes_billed=9000&priority=BATCH"
    url = f"bigquery:///sales?{options}&destination=a.b.c&credentials_base64={encoded}"
    with Warehouse("bigquery", url).open() as db:
        db.clock()
        db.ensure_schema("marts")
        assert [note.code for note in db.take_notes()] == ["option_ignored"]
    (job,) = stand_in.jobs.values()
    query = job["configuration"]["query"]
    assert stand_in.key.service_account_email == "a@host.invalid"
    assert job["jobReference"]["location"] == stand_in.created["location"] == "EU"
    assert job["configuration"]["labels"] == {"team": "data", "job": "x"}
    assert (query["maximumBytesBilled"], query["priority"]) == ("9000", "BATCH")
    assert query["defaultDataset"] == {"projectId": "shop", "datasetId": "sales"}
    assert "destinationTable" not in query
    for bad in ("dry_run=true", "priority=soon", "credentials_base64=e30=", "credentials_path=no"):
        with stand_in.warehouse.with_options(bad).open() as db, pytest.raises(SourceError):
            db.clock()


@only("bigquery")
def test_bigquery_reads_what_polars_cannot_hold_as_text(stand_in):
    nested = SchemaField("a", "RECORD", "REPEATED", fields=[SchemaField("b", "INTEGER")])
    assert column_of(nested) == Column("a", pl.String(), "ARRAY<STRUCT<b INT64>>", "other")
    stand_in.warehouse.sql(
        "CREATE TABLE wide AS SELECT [1, 2] AS list, 1e-19::DECIMAL(38, 19) AS tiny "
        "UNION ALL SELECT NULL, NULL"
    )
    with stand_in.warehouse.open() as db:
        columns, frame = read_whole(DatabaseSource(db, Selection("wide")))
    assert [column.form for column in columns] == ["other", "number"]
    assert frame.rows() == [("[1,2]", "0.0000000000000000001"), (None, None)]
    assert bigquery_sql.SPELLING.text("\0'\n") == r"'\x00\'\n'"


@only("databricks")
def test_databricks_connects_quietly_and_in_utc(stand_in):
    with stand_in.warehouse.open() as db:
        db.clock()
        assert db.spelling.text("${a}'") == r"'$' '{a}\''"
        with pytest.raises(SourceError, match="variable"):
            db.spelling.name("${a}")
    settings = stand_in.settings
    assert stand_in.statements[0] == "SET TIME ZONE 'UTC'"
    assert (settings["access_token"], settings["enable_telemetry"]) == ("dapi-secret", False)
    # The driver takes any keyword, so each must be one that its source reads.
    for name in settings.keys() - inspect.signature(Connection).parameters.keys():
        assert re.search(f'kwargs.get\\("{name}"|{name}: `', inspect.getsource(Connection))


@only("databricks")
def test_databricks_clears_its_volume_or_does_without(stand_in, monkeypatch):
    monkeypatch.setattr(cloud, "_FEW_CELLS", 0)
    recent = f"{int(time.time())}_{'a' * 16}.parquet"
    for name in (f"1_{'a' * 16}.parquet", recent, "yours.parquet"):
        (stand_in.volume / name).touch()
    with stand_in.warehouse.open() as db:
        columns = store(db, VALUES.select("id"))
    assert {path.name for path in stand_in.volume.iterdir()} == {recent, "yours.parquet"}
    refuse(stand_in, ERRORS["databricks"][1], "CREATE VOLUME")
    with stand_in.warehouse.open() as db:
        db.write(TABLE, columns, VALUES)
        assert db.count_rows(TABLE.table()) == 6
        assert [note.code for note in db.take_notes()] == ["slow_loading"]


@pytest.mark.parametrize(
    ("stand_in", "sign"),
    [("bigquery", "/cancel"), ("databricks", "cancel"), ("redshift", "pg_cancel_backend(7)")],
    indirect=["stand_in"],
)
def test_an_interruption_cancels_the_statement(stand_in, sign, monkeypatch):
    with stand_in.warehouse.open() as db:

        def stop(*_):
            stand_in.refuse = lambda text: None
            db.interrupt()
            raise OSError("cancelled")

        db.clock()
        if stand_in.dialect == "bigquery":
            monkeypatch.setattr("google.cloud.bigquery.QueryJob.result", stop)
        else:
            stand_in.refuse = stop
        with pytest.raises(WarehouseError, match="was interrupted"):
            db.clock()
    last = stand_in.requests[-1][1] if stand_in.dialect == "bigquery" else stand_in.statements[-1]
    assert last.endswith(sign)


@only("redshift")
def test_redshift_cuts_no_text(stand_in):
    with stand_in.warehouse.open() as db:
        assert db.default_schema == "sales"
        assert stand_in.settings["sslmode"] == "verify-full"
        assert stand_in.settings["sslrootcert"] == certifi.where()
        frame = pl.DataFrame({"id": [1], "Word": ["a\0b"]})
        columns = store(db, frame)
        assert read_back(db, columns).rows() == [(1, b"a\0b")]
        assert [note.code for note in db.take_notes()] == ["name_folded"]
        with pytest.raises(SourceError, match="text of 65,536 bytes"):
            store(db, pl.DataFrame({"word": ["é" * 32_767 + "  "]}), Name("sales", "long"))
        db.ensure_schema((models := Store(db, "sales")).schema)
        write_model(models, "1", content := bytes(range(256)) * 300)
        assert read_model(models, "1") == content


@only("redshift")
def test_redshift_grants_again_if_a_view_cannot_be_replaced(stand_in):
    view = Name("sales", "shown")
    readers = [("user", "bo"), ("role", "bi"), ("group", "g"), ("public", "public")]
    stand_in.readers = [("sales", "shown", "SELECT", *reader) for reader in readers]
    with stand_in.warehouse.open() as db:
        db.create_view(view, sa.select(sql.number(1).label("a")))
        refuse(stand_in, _postgres_error("42P16", "cannot change number of columns in view"))
        db.create_view(view, sa.select(sql.number(2).label("b")), or_replace=True)
        assert [note.code for note in db.take_notes()] == ["view_recreated"]
    assert stand_in.warehouse.columns("shown") == ["b"]
    granted = [text.partition(" TO ")[2] for text in stand_in.statements[-5:-1]]
    assert granted == ['"bo"', 'ROLE "bi"', 'GROUP "g"', "PUBLIC"]
    assert (stand_in.statements[-8], stand_in.statements[-1]) == ("BEGIN", "COMMIT")


def test_amazons_driver_gets_typed_options_and_its_errors_are_understood(monkeypatch):
    given, real = {}, inspect.signature(redshift_connector.connect)

    def connect(**settings):
        given.update(real.bind(**settings).arguments)
        raise redshift_connector.InterfaceError({"C": "28000", "M": "password failed"})

    connect.__signature__ = real
    monkeypatch.setattr(redshift_connector, "connect", connect)
    url = "redshift+redshift_connector://ann@host.invalid:5439/shop?iam=true&auto_create=false"
    with Warehouse("redshift", f"{url}&timeout=5&db_groups=a,b").open() as db:
        with pytest.raises(WarehouseError, match="password failed") as raised:
            db.clock()
        lost = redshift_connector.InterfaceError("communication error", OSError())
        assert db.translate(lost).transient
    assert not raised.value.transient
    wanted = {"iam": True, "auto_create": False, "timeout": 5, "db_groups": ["a", "b"]}
    assert given.items() >= (wanted | {"port": 5439, "database": "shop"}).items()
    with Warehouse("redshift", f"{url}&tls=1").open() as db, pytest.raises(SourceError):
        db.clock()
    cursor = redshift_connector.Cursor(SimpleNamespace())
    cursor.ps = {"row_desc": [{"label": b"a", "type_oid": 1700, "type_modifier": 9}]}
    assert redshift_connect.declared_types(cursor) == [("a", 1700, 9)]


@pytest.fixture
def as_redshift(make_warehouse):
    """PostgreSQL speaks Redshift's protocol, so psycopg itself can be tried."""
    real = make_warehouse("postgresql")
    options = "sslmode=disable&options=-cstandard_conforming_strings%3Doff"
    url = real.url.replace("postgresql", "redshift+psycopg2", 1)
    return real, Warehouse("redshift", url).with_options(options)


@pytest.mark.slow
def test_redshifts_values_pass_through_psycopg(as_redshift):
    real, redshift = as_redshift
    table, frame = Name("public", "kinds"), VALUES.drop("bytes")
    with redshift.open() as db:
        assert_frame_equal(read_back(db, store(db, frame, table), table), frame, check_exact=True)
        query = "SELECT 'infinity'::date AS far, 1.50::numeric AS free, money FROM kinds LIMIT 1"
        _, odd = read_whole(DatabaseSource(db, Selection(query=query)))
        assert odd.rows() == [("infinity", "1.50", Decimal("231.69"))]

        many = sql.UserQuery("SELECT generate_series(1, 2000) AS id").alias("q")
        assert pl.concat(db.read(many, [counter("id")]))["id"].to_list() == [*range(1, 2001)]
        unfinished = db.read(many, [counter("id")])
        next(unfinished)
        db.execute(sa.delete(table.table()))
        unfinished.close()
        assert real.one("SELECT count(*) FROM kinds") == 0

        def interrupt_the_sleep():
            while not real.sql(
                "SELECT 1 FROM pg_stat_activity WHERE query = 'SELECT pg_sleep(59)'"
            ):
                time.sleep(0.01)
            db.interrupt()

        threading.Thread(target=interrupt_the_sleep, daemon=True).start()
        with pytest.raises(WarehouseError, match="was interrupted"):
            db.query("SELECT pg_sleep(59)")
