"""Snowflake: its URLs and errors, and the statements themselves, since fakesnow forgives much."""

import re
import threading
from contextlib import contextmanager
from datetime import date
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import polars as pl
import pytest
import sqlalchemy as sa
import sqlglot
from sqlglot import exp

from mdcore_connectors import SourceError, WarehouseError, sql
from mdcore_connectors.columns import Column, counter
from mdcore_connectors.databases import open_database, snowflake_types
from mdcore_connectors.databases.portable import CONFLICT
from mdcore_connectors.databases.snowflake import Snowflake
from mdcore_connectors.databases.snowflake_connect import connect_arguments, url_settings
from mdcore_connectors.location import locate
from mdcore_connectors.sources import DatabaseSource, Selection, read_whole
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Name
from mdcore_flows import run_job
from tests.own_snowflake import url_at
from tests.samples import codes

on_fakesnow = pytest.mark.warehouses
LOGIN = "login"


def unopened(url):
    """The tests that use this never connect, and its port is closed in any case."""
    return open_database(locate(url.replace("@HOST", "@127.0.0.1:1")))


@pytest.fixture
def snow(make_warehouse):
    return make_warehouse("snowflake")


@contextmanager
def recording():
    """Gives the list of what mdcore sends, each with the backend object that sent it."""
    sent, cursor, connect = [], Snowflake.cursor, Snowflake.connect

    def noted_cursor(db, text):
        _ = db.connection
        sent.append((db, " ".join(text.split())))
        return cursor(db, text)

    def noted_connect(db):
        sent.append((db, LOGIN))
        return connect(db)

    with mock.patch.multiple(Snowflake, cursor=noted_cursor, connect=noted_connect):
        yield sent


def texts(sent, start=""):
    return [text for _, text in sent if text != LOGIN and text.startswith(start)]


def assert_snowflake_takes(text):
    tree = sqlglot.parse_one(text, "snowflake")
    assert not isinstance(tree, exp.Command | exp.Transaction | exp.Commit | exp.Rollback), text
    without_values = re.sub(r"'(\\.|[^'\\])*'|\$1:\"c\d+\"", "", text)
    assert all(name == name.upper() for name in re.findall(r'"[^"]*"', without_values)), text
    unsupported = r"PRIMARY KEY|UNIQUE|INDEX|FOR UPDATE|ON CONFLICT|IS (NOT )?(true|false)"
    assert not re.search(unsupported, without_values), text
    if isinstance(tree, exp.Create) and tree.args.get("replace"):
        assert tree.find(exp.CopyGrantsProperty), text
    for table in tree.find_all(exp.Table):
        assert table.catalog or table.name.startswith("@"), text
    for window in tree.find_all(exp.Window):
        assert window.args.get("order"), text
    for test in tree.find_all(exp.Exists, exp.In):
        if query := test.find(exp.Select):
            assert_plain_subquery(test, query, text)


def assert_plain_subquery(test, query, text):
    """It is a whole condition of a WHERE, and meets the outer rows by equality alone."""
    holder = test.parent
    while isinstance(holder, exp.And | exp.Not | exp.Paren):
        holder = holder.parent
    assert isinstance(holder, exp.Where), text
    assert not query.args.get("limit"), text
    own = {source.alias_or_name for source in query.find_all(exp.Table, exp.Subquery)}
    for column in query.find_all(exp.Column):
        if column.table and column.table not in own:
            assert isinstance(test, exp.Exists), text
            assert isinstance(column.parent, exp.EQ), text
            assert not column.find_ancestor(exp.Or, exp.Case), text


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        (
            "ann:pw@org-acct/Shop/sales?warehouse=wh&role=r",
            {
                "password": "pw",
                "account": "org-acct",
                "database": "Shop",
                "schema": "sales",
                "warehouse": "wh",
                "role": "r",
            },
        ),
        (
            "ann@xy1.eu-west-1/?authenticator=externalbrowser&cache_column_metadata=True",
            {"account": "xy1.eu-west-1", "authenticator": "externalbrowser"},
        ),
        (
            "ann:@xy1/a%2Bb?region=eu-west-1&schema=s&login_timeout=5",
            {"account": "xy1.eu-west-1", "database": "a+b", "schema": "s", "login_timeout": 5},
        ),
        (
            "ann@a.snowflakecomputing.com?private_key_file=k.p8&client_session_keep_alive=False",
            {
                "account": "a",
                "host": "a.snowflakecomputing.com",
                "private_key_file": "k.p8",
                "authenticator": "SNOWFLAKE_JWT",
                "client_session_keep_alive": False,
            },
        ),
    ],
)
def test_the_urls_of_snowflake_sqlalchemy(url, expected):
    assert url_settings(sa.make_url(f"snowflake://{url}")) == {"user": "ann", **expected}


@pytest.mark.parametrize(
    ("end", "words"),
    [
        ("a/b/c", "Write it as snowflake://"),
        ("a?warehose=w", "Did you mean 'warehouse'"),
        ("a?login_timeout=soon", "login_timeout to a whole number"),
        ("a?passcode_in_password=yes", "to true or false"),
    ],
)
def test_a_bad_url_is_bad_input(end, words):
    with pytest.raises(SourceError, match=words):
        url_settings(sa.make_url(f"snowflake://ann@acct/{end}"))


def test_a_url_cannot_unpin_the_session():
    arguments = connect_arguments(sa.make_url("snowflake://ann@acct/a?autocommit=false"), 30)
    assert arguments["autocommit"] is arguments["arrow_number_to_decimal"] is True
    assert arguments["session_parameters"].items() >= {
        *(("TIMEZONE", "UTC"), ("QUOTED_IDENTIFIERS_IGNORE_CASE", False), ("AUTOCOMMIT", True)),
        *(("MULTI_STATEMENT_COUNT", 1), ("USE_CACHED_RESULT", False), ("ROWS_PER_RESULTSET", 0)),
    }
    with pytest.raises(SourceError, match="names no database"):
        unopened("snowflake://ann@HOST").lock("orders")


def test_grants_name_the_urls_role_and_are_valid():
    db = unopened('snowflake://ann@HOST/Shop/"raw"?role=etl&warehouse=wh')
    grants = db.grants("analytics", "_mdcore_store")
    assert set(grants) == {"read", "create_schema", "create_table", "write", "create_view", "drop"}
    for text in grants.values():
        assert all(' TO ROLE "ETL"' in line for line in text.splitlines())
        assert sqlglot.parse(text, "snowflake")
    assert 'CREATE VIEW ON SCHEMA "SHOP"."ANALYTICS"' in grants["create_view"]
    assert 'CREATE TABLE ON SCHEMA "SHOP"."_MDCORE_STORE"' in grants["create_table"]
    assert "ANALYTICS" not in grants["drop"]  # The users' own tables may be there.
    assert 'ALL TABLES IN SCHEMA "SHOP"."raw"' in db.grants(None, None)["read"]
    assert "TO ROLE <role>;" in unopened("snowflake://ann@HOST/a").grants(None, None)["read"]


@pytest.mark.slow
def test_errors_are_told_apart():
    from snowflake.connector import errors

    db = unopened("snowflake://ann@HOST/a")

    def judged(kind, number):
        error = db.translate(kind("It\nfailed.", errno=number))
        return db.is_denied(error), error.transient, error.code == CONFLICT

    assert judged(errors.ProgrammingError, 3001) == (True, False, False)
    assert judged(errors.ProgrammingError, 625) == (False, True, True)
    for signed_out in range(390111, 390116):
        assert judged(errors.ProgrammingError, signed_out) == (False, True, False)
    assert judged(errors.OperationalError, 253003) == (False, True, False)
    assert judged(errors.ProgrammingError, 1003) == (False, False, False)
    assert "Add ?warehouse=" in str(db.translate(errors.ProgrammingError("", errno=606)))
    assert db.translate(KeyError()) is None


@pytest.mark.parametrize(
    ("kind", "scale", "read", "compared"),
    [
        ("TEXT", None, '"A"', "collate(CAST(\"A\" AS VARCHAR), '')"),
        ("FIXED", None, 'CAST("A" AS VARCHAR)', '"A"'),  # So the connector reports a DECFLOAT.
        ("MAP", None, 'to_json(CAST("A" AS VARIANT))', '"A"'),
        ("VECTOR", None, *['to_json(CAST(CAST("A" AS ARRAY) AS VARIANT))'] * 2),
        ("GEOGRAPHY", None, *['hex_encode(st_asewkb("A"))'] * 2),
        ("INTERVAL_DAY_TIME", 9, 'CAST("A" AS VARCHAR)', '"A"'),
    ],
)
def test_the_sql_for_types_that_fakesnow_lacks(kind, scale, read, compared):
    db = unopened("snowflake://ann@HOST/a")
    described = SimpleNamespace(precision=38, scale=scale, internal_size=None)
    column = snowflake_types.column_of("a", kind, described)
    assert column.dtype == pl.String
    assert db.dialect.sql_text(snowflake_types.read_expression(column)) == read
    assert db.dialect.sql_text(db.exact(column, sql.column("a"))) == compared


def test_what_snowflake_cannot_hold_is_text_or_refused():
    db = unopened("snowflake://ann@HOST/a")
    for dtype in (pl.Decimal(38, 38), pl.Int128(), pl.Duration("us"), pl.List(pl.Int8)):
        assert db.stored_column(Column("a", dtype), ValueFacts(), "duckdb").as_text
    assert [bool(db.name_problem(n)) for n in ("a" * 255, "a" * 256, "current_date")] == [0, 1, 1]


@on_fakesnow
def test_the_statements_of_a_first_run_and_an_ordinary_night(snow):
    snow.add_orders()
    job = snow.job(key=["id"], destination={"best": True}) | {"incremental": True}
    job["retention"] = {"good_runs": 1}
    with recording() as first:
        run_job(job)
    snow.sql("UPDATE orders SET x = 9 WHERE id = 5", "DELETE FROM orders WHERE id = 6")
    with recording() as night:
        changes = run_job(job).changes
    assert (changes.rows_changed, changes.rows_deleted) == (1, 1)
    with recording() as reshaped:
        run_job(snow.job(columns=["x", "amount"]))  # It has no key to number its rows by.
    sent = [*first, *night, *reshaped]
    for text in set(texts(sent)):
        assert_snowflake_takes(text)
    assert "OVER (ORDER BY NULL)" in " ".join(texts(reshaped))
    assert "NOT (EXISTS" in " ".join(texts(night))

    def definitions(sent):
        pattern = r'(?:CREATE|DROP|ALTER) [A-Z ]+"\w+"\."SHOP"\."(\w+)"'
        return {found[1] for text in texts(sent) if (found := re.match(pattern, text))}

    assert "ORDERS_IMP_1" in definitions(first) & definitions(reshaped)
    assert definitions(night) == set()
    assert len(texts(night, "CREATE OR REPLACE VIEW")) == 1
    # After a row of a lease, the next thing that its connection does is to log in again.
    leases = next(db for db, text in night if "MDCORE_LEASES" in text)
    own = [text for db, text in night if db is leases]
    assert {b for a, b in pairwise(own) if a.startswith("INSERT")} == {LOGIN}


@on_fakesnow
def test_a_load_is_counted_and_leaves_no_file(snow):
    table = Name("shop", "t")
    columns = [counter("n"), Column("day", pl.Date(), "DATE"), Column("g", pl.String(), "VARIANT")]
    frame = pl.DataFrame({"n": [1, 2], "day": [date(2026, 1, 2), None], "g": None})
    with snow.open() as db, recording() as sent:
        db.ensure_schema("other")
        db.create(table, columns)
        assert db.query("SELECT count(*) FROM t") == [(0,)]  # The session is still in its schema.
        for _ in range(2):  # Snowflake would skip the second, if its file had the same name.
            db.write(table, columns, frame)
        (stage,) = (text.split()[-1] for text in texts(sent, "CREATE TEMPORARY STAGE"))
        assert db.query(f"LIST @{stage}") == []
        files = [re.search("'file://(.*?)'", text)[1] for text in texts(sent, "PUT")]
        assert not any(Path(file).parent.exists() for file in files)
        assert texts(sent, "COPY")[1] == (
            f'COPY INTO {db.quoted_table(table)} ("N", "DAY") FROM (SELECT $1:"c0"::BIGINT, '
            f"$1:\"c1\"::DATE FROM @{stage}) FILES = ('{Path(files[1]).name}') FILE_FORMAT = "
            "(TYPE = PARQUET USE_VECTORIZED_SCANNER = TRUE USE_LOGICAL_TYPE = TRUE BINARY_AS_TEXT "
            "= FALSE) ON_ERROR = ABORT_STATEMENT PURGE = TRUE"
        )
        with (
            mock.patch("secrets.token_hex", return_value=Path(files[0]).stem),
            pytest.raises(WarehouseError, match="loaded 0 of 2 rows"),
        ):
            db.write(table, columns, frame)
        db.write(table, columns, frame)
        assert len(texts(sent, "CREATE TEMPORARY STAGE")) == 2
    assert snow.sql("SELECT count(*), count(day) FROM t") == [(6, 3)]


@on_fakesnow
def test_quoted_names_another_database_and_whole_numbers(snow, make_warehouse):
    other = make_warehouse("snowflake")
    database = sa.make_url(other.url).database.partition("/")[0].upper()
    other.add_orders()
    with other.connect_driver() as connection:
        connection.cursor().execute(
            'CREATE TABLE "raw" AS SELECT id AS "id", x AS "Mixed", round(amount)::INT AS n, '
            f"CAST('{'9' * 38}' AS NUMBER(38,0)) AS huge FROM orders"
        )
    with recording() as sent:
        result = run_job(snow.job(table=f'{database}.SHOP."raw"', key="id"))
    assert f'"id" AS "ID", "Mixed", "N", "HUGE" FROM "{database}"."SHOP"."raw"' in texts(sent)[2]
    assert ("name_folded", "id") in codes(result)
    with snow.open() as db:
        _, frame = read_whole(DatabaseSource(db, Selection("RAW_IMP_1")))
    whole = {"id": pl.Int64, "Mixed": pl.Float64, "n": pl.Int64, "huge": pl.Decimal(38, 0)}
    assert (frame.schema, frame["n"].null_count()) == (whole, 0)


@on_fakesnow
def test_a_key_pair_the_clock_and_an_interrupt(snow):
    from cryptography.hazmat.primitives import serialization as forms
    from cryptography.hazmat.primitives.asymmetric import rsa

    locked = forms.BestAvailableEncryption(b"dummy-phrase")
    key = rsa.generate_private_key(65537, 2048)
    Path("key.p8").write_bytes(
        key.private_bytes(forms.Encoding.PEM, forms.PrivateFormat.PKCS8, locked)
    )
    url = snow.url.replace(":dummy-password", "") + "&private_key_file=key.p8&private_key_file_pwd="
    with pytest.raises(WarehouseError, match="passphrase is wrong") as caught:
        open_database(locate(url + "wrong-phrase")).clock()
    assert "wrong-phrase" not in str(caught.value)
    assert not caught.value.transient
    with open_database(locate(url + "dummy-phrase")) as db:
        before = snow.one("SELECT current_timestamp()").timestamp()
        assert before - 0.001 <= db.clock() <= snow.one("SELECT current_timestamp()").timestamp()
        snow.add_orders()
        tables = ", ".join(f"orders {alias}" for alias in "abcdefgh")
        threading.Timer(1, db.interrupt).start()
        with pytest.raises(WarehouseError, match="was interrupted"):
            db.query(f"SELECT sum({' * '.join(f'{a}.x' for a in 'abcdefgh')}) FROM {tables}")
        assert db.query("SELECT 1") == [(1,)]


@on_fakesnow
def test_a_server_that_is_down_is_tried_again(unused_port):
    with pytest.raises(WarehouseError, match="Cannot connect") as caught:
        open_database(locate(url_at(unused_port, "a") + "&login_timeout=1")).clock()
    assert caught.value.transient
    assert "dummy-password" not in str(caught.value)
