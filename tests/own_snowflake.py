"""fakesnow's server on loopback for the real connector, with a database for each test."""

import os
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar

import sqlalchemy as sa

from tests.engines import Engine
from tests.processes import free_port, wait_until
from tests.warehouses import is_listening

PROGRAMS = Path(
    os.environ.get("MDCORE_TEST_FAKESNOW_BIN", Path(__file__).parents[1] / ".servers/fakesnow/bin")
)
# Otherwise the connector asks each cloud's metadata service where it is running.
os.environ["SNOWFLAKE_DISABLE_PLATFORM_DETECTION"] = "true"


def url_at(port, path=""):
    options = "account=test&protocol=http&no_proxy=127.0.0.1"
    return f"snowflake://tester:dummy-password@127.0.0.1:{port}/{path}?{options}"


@contextmanager
def own_snowflake():
    """Gives its URL, without a database."""
    with tempfile.TemporaryDirectory() as scratch:
        port, log = free_port(), Path(scratch, "fakesnow.log")
        command = [PROGRAMS / "python", Path(__file__).with_name("fakesnow_server.py"), str(port)]
        with log.open("w") as output:
            server = subprocess.Popen(
                command, env=os.environ | {"TMPDIR": scratch}, stdout=output, stderr=output
            )
        try:
            wait_until(lambda: server.poll() is not None or is_listening(url_at(port)))
            assert server.poll() is None, log.read_text()[-3000:]
            yield url_at(port)
        finally:
            server.kill()
            server.wait()


def _typed(kind, *values):
    return kind, [f"CAST({value} AS {kind})" for value in values]


def _as_the_suite_has_it(name):
    return name.lower() if name.isupper() else name


class Snowflake(Engine):
    respellings = (
        # The suite quotes lower-case names, by which it means those that need no quotes.
        (r'(?<!")"[a-z_][a-z0-9_]*"(?!")', lambda found: found[0].upper()),
        ("TIMESTAMP NULL", "TIMESTAMP_NTZ(6)"),
        ("COLLATE utf8mb4_general_ci", "COLLATE 'en-ci'"),
        ("doc JSON", "doc VARIANT"),
        # It is meant as another type than INTEGER, and here the two are one.
        (r"(?<=, id )BIGINT", "NUMBER(30,0)"),
    )
    cannot_apply: ClassVar = {
        "test_without_a_key_rows_are_numbered": "Snowflake's rows have no order.",
        "test_init_takes_the_primary_key": "Snowflake does not enforce keys.",
        "test_a_new_ledger_has_the_same_keys": "Snowflake does not enforce keys.",
        "test_interrupt_ends_the_wait_for_a_locked_source": "No lock in Snowflake stops a reader.",
        "test_a_store_of_format_1": "No release stored format 1 here.",
        "test_it_can_be_read_pooled_rolled_back": "No release stored format 1 here.",
        "test_a_kill_before_any_statement": "No release stored format 1 here.",
    }
    in_ci = (
        "test_within_one_database_every_value_is_identical[snowflake-tables",
        "test_across_engines_every_value_survives_a_round_trip[snowflake-duckdb",
        "test_changes_that_a_collation_would_hide",
        "test_of_two_runs_at_once",
    )
    awkward: ClassVar = {
        "big": ("INTEGER", ["9007199254740993", "-9223372036854775807", "9223372036854775807"]),
        "huge": ("NUMBER(38,0)", ["9" * 38, "-1", "5"]),
        "small": ("NUMBER(2,0)", ["99", "-99", "5"]),
        "words": (
            "VARCHAR",
            ["''", "' it''s \"é\", 😀 $x '", r"'\\N'", "'a\r\nb\n\\\\.\n\tc'", "'\ufeffNULL'"],
        ),
        "truth": ("BOOLEAN", ["TRUE", "FALSE"]),
        "day": _typed("DATE", "'2024-02-29'", "'1000-01-01'"),
        "never": _typed("DATE", "'10000-01-01'", "'2020-01-01'"),
        "money": ("NUMBER(10,2)", ["0.10", "-99999999.99", "3"]),
        "exact": _typed(
            "NUMBER(38,9)", "'12345678901234567890123456789.123456789'", "'-0.000000001'", 1.5
        ),
        "wide": _typed("FLOAT", "'0.30000000000000004'", "'1.7976931348623157e308'", "'5e-324'"),
        "endless": _typed("FLOAT", "'inf'", "'-inf'", 1.5, 2.5),
        "moment": _typed(
            "TIMESTAMP_NTZ(6)",
            *("'2026-03-29 02:30:00.000001'", "'1000-01-01'", "'9999-12-31 23:59:59'"),
        ),
        "nanos": _typed("TIMESTAMP_NTZ(9)", "'2026-01-01 00:00:00.123456789'", "'1960-01-01'"),
        "micros": _typed("TIMESTAMP_NTZ(9)", "'2026-01-01 00:00:00.123456'", "'1960-01-01'"),
        "zoned": _typed(
            "TIMESTAMP_TZ(6)", "'2026-10-25 02:30:00.5+02:00'", "'2026-10-25 02:30:00.5+01:00'"
        ),
        "clock": _typed("TIME(6)", "'23:59:59.999999'", "'00:00:00'"),
        "doc": ("VARIANT", ["""PARSE_JSON('{"a": [1, 2.5, null]}')""", "PARSE_JSON('null')"]),
        "bytes": ("BINARY", ["TO_BINARY('00ff', 'HEX')", "TO_BINARY('', 'HEX')"]),
    }
    irregular = ("never",)
    identical = "{a} IS NOT DISTINCT FROM {b} AND CAST({a} AS VARCHAR) = CAST({b} AS VARCHAR)"
    declared = (
        "SELECT data_type, numeric_precision, numeric_scale FROM information_schema.columns "
        "WHERE table_catalog = current_database() AND table_name = upper('{}') "
        "ORDER BY ordinal_position"
    )

    def connect_driver(self):
        import snowflake.connector

        url = sa.make_url(self.url)
        database, _, schema = (url.database or "").partition("/")
        return snowflake.connector.connect(
            host=url.host,
            port=url.port,
            protocol="http",
            account="test",
            user=url.username,
            password=url.password,
            database=database or None,
            schema=schema or None,
            session_parameters={"CLIENT_TELEMETRY_ENABLED": False},
            enable_server_session_keep_alive_auto_detection=False,
            no_proxy="127.0.0.1",
        )

    def columns(self, table):
        return list(map(_as_the_suite_has_it, super().columns(table)))

    def objects(self):
        own = "table_schema <> 'INFORMATION_SCHEMA' AND table_name <> 'MDCORE_LEASES'"
        found = self.sql(f"SELECT table_name FROM information_schema.tables WHERE {own}")
        return {_as_the_suite_has_it(name) for (name,) in found}

    def same_after_round_trip(self, a, b, name, kind, other):
        b = f"PARSE_JSON({b})" if kind == "VARIANT" else f"CAST({b} AS {kind})"
        return f"{a} IS NOT DISTINCT FROM {b}"


@contextmanager
def new_snowflake(server):
    """fakesnow creates the database and the schema that a login names."""
    name = f"test_{uuid.uuid4().hex[:12]}"
    yield Snowflake("snowflake", url_at(sa.make_url(server).port, f"{name}/shop"))
