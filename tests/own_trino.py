"""A real Trino on loopback, from conda-forge's build, with an Iceberg catalog for each test."""

import json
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

PREFIX = Path(
    os.environ.get("MDCORE_TEST_TRINO_HOME", Path(__file__).parents[1] / ".servers/trino")
)
_EVERYTHING = ["SELECT", "INSERT", "UPDATE", "DELETE", "OWNERSHIP", "GRANT_SELECT"]
# `reader` may only read, and `appender` may do all but change or delete rows.
_ACCESS = {
    "catalogs": [{"user": "reader", "allow": "read-only"}, {"allow": "owner"}],
    "tables": [
        {
            "user": "appender",
            "privileges": [p for p in _EVERYTHING if p not in ("UPDATE", "DELETE")],
        },
        {"privileges": _EVERYTHING},
    ],
}


def _configure(folder, port):
    settings = {
        "coordinator": "true",
        "http-server.http.port": port,
        "discovery.uri": f"http://127.0.0.1:{port}",
        **dict.fromkeys(
            ("node.bind-ip", "node.internal-address", "node.external-address"), "127.0.0.1"
        ),
        "node.environment": "test",
        "plugin.dir": folder / "plugin",
        "catalog.management": "dynamic",
        "catalog.store": "memory",
        "web-ui.enabled": "false",
        # The rest saves work on thousands of tiny statements.
        "query.min-expire-age": "10s",
        "query.max-history": 20,
        "task.info.max-age": "5s",
        "task.concurrency": 1,
        "task.per-operator-cpu-timer-enabled": "false",
        "enable-dynamic-filtering": "false",
        "failure-detector.enabled": "false",
    }
    (folder / "plugin").mkdir()
    (folder / "etc").mkdir()
    for plugin in ("memory", "iceberg"):
        (folder / "plugin" / plugin).symlink_to(PREFIX / "opt/trino-server/plugin" / plugin)
    (folder / "etc/config.properties").write_text(
        "".join(f"{k}={v}\n" for k, v in settings.items())
    )
    (folder / "etc/rules.json").write_text(json.dumps(_ACCESS))
    (folder / "etc/access-control.properties").write_text(
        "access-control.name=file\nsecurity.config-file=etc/rules.json\n"
    )


@contextmanager
def own_trino():
    """Gives its URL, without a catalog."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, port = Path(scratch), free_port()
        _configure(folder, port)
        command = [
            *(
                PREFIX / "bin/java",
                "-Xms2G",
                "-Xmx2G",
                "-XX:+UseSerialGC",
                "-XX:TieredStopAtLevel=1",
            ),
            *("-XX:ReservedCodeCacheSize=400M", "-Djdk.attach.allowAttachSelf=true"),
            *("-Dconfig=etc/config.properties", "-cp", PREFIX / "opt/trino-server/lib/*"),
            "io.trino.server.TrinoServer",
        ]
        environment = os.environ | {"AWS_EC2_METADATA_DISABLED": "true"}
        with (log := folder / "trino.log").open("w") as output:
            server = subprocess.Popen(
                command, cwd=folder, env=environment, stdout=output, stderr=output
            )
        try:
            wait_until(lambda: server.poll() is not None or "SERVER STARTED" in log.read_text())
            assert server.poll() is None, log.read_text()[-3000:]
            yield f"trino://tester@127.0.0.1:{port}"
        finally:
            server.kill()
            server.wait()


def _typed(kind, *values):
    return kind, [f"CAST({value} AS {kind})" for value in values]


class Trino(Engine):
    respellings = (
        ("TIMESTAMP NULL", "TIMESTAMP(6)"),
        (r"(?<=, )('\d{4}-\d\d-\d\d \d\d:\d\d:\d\d')", r"TIMESTAMP \1"),
        (r"(ADD COLUMN extra INTEGER) DEFAULT 1", r"\1"),
    )
    cannot_apply: ClassVar = {
        "test_any_name_works[trino-punctuation": "Trino has every name in lower case.",
        "test_changes_that_a_collation_would_hide": "Trino has no collations.",
        "test_without_a_key_rows_are_numbered": "Iceberg's rows have no order.",
        "test_interrupt_ends_the_wait_for_a_locked_source": "Trino's readers take no locks.",
        "test_thirty_nights[": "It takes hours, so test_trino.py runs it with a state.",
        "test_init_takes_the_primary_key": "Trino has no keys.",
        "test_a_store_of_format_1": "No release stored format 1 here.",
        "test_it_can_be_read_pooled_rolled_back": "No release stored format 1 here.",
        "test_a_kill_before_any_statement": "No release stored format 1 here.",
        "test_a_new_ledger_has_the_same_keys": "Trino has no keys.",
    }
    in_ci = ("test_within_one_database_every_value_is_identical[trino-tables",)
    awkward: ClassVar = {
        "big": ("bigint", ["9007199254740993", "-9223372036854775807", "9223372036854775807"]),
        "words": (
            "varchar",
            ["''", "' it''s \"é\", 😀\\N '", "'a\r\nb\n\\.\n\tc'", "'\ufeffNULL'"],
        ),
        "truth": ("boolean", ["TRUE", "FALSE"]),
        "day": _typed("date", "'2024-02-29'", "'1000-01-01'"),
        "money": ("decimal(10,2)", ["0.10", "-99999999.99", "3"]),
        "exact": _typed(
            "decimal(38,9)", "'12345678901234567890123456789.123456789'", "'-1e-9'", 1.5
        ),
        "wide": ("double", ["0.30000000000000004e0", "1.7976931348623157e308", "5e-324"]),
        "endless": ("double", ["infinity()", "-infinity()", "1.5", "2.5"]),
        "narrow": _typed("real", "0.1", "16777217", "1.2345678"),
        "moment": _typed(
            "timestamp(6)", "'2026-03-29 02:30:00.000001'", "'1000-01-01'", "'9999-12-31 23:59:59'"
        ),
        "zoned": _typed(
            "timestamp(6) with time zone",
            *("'2026-10-25 02:30:00.5 +02:00'", "'2026-10-25 02:30:00.5 +01:00'"),
        ),
        "clock": _typed("time(6)", "'23:59:59.999999'", "'00:00:00'"),
        "uid": _typed(
            "uuid",
            *("'00000000-0000-0000-0000-000000000001'", "'ffffffff-ffff-4fff-bfff-ffffffffffff'"),
        ),
        "list": ("array(varchar)", ["ARRAY['a,b', NULL, 'it''s']", "ARRAY[]"]),
        "record": _typed("row(a integer, b varchar)", "ROW(1, 'x y')", "ROW(2, NULL)"),
        "bytes": ("varbinary", ["X'00ff'", "X''"]),
    }
    identical = "{a} IS NOT DISTINCT FROM {b} AND typeof({a}) = typeof({b})"
    declared = (
        "SELECT data_type FROM information_schema.columns WHERE table_name = '{}' "
        "ORDER BY ordinal_position"
    )

    def connect_driver(self):
        import trino

        url = sa.make_url(self.url)
        catalog, _, schema = (url.database or "system").partition("/")
        return trino.dbapi.connect(
            url.host, url.port, url.username, catalog=catalog, schema=schema or None, timezone="UTC"
        )

    def as_user(self, user):
        return Trino(self.kind, self.url.replace("//tester@", f"//{user}@"))

    def same_after_round_trip(self, a, b, name, kind, other):
        if name in ("list", "record"):
            b = f"json_parse({b})"
        if name == "endless":
            b = f"replace(replace(CAST({b} AS varchar), 'Infinity', 'inf'), 'inf', 'Infinity')"
        return f"{a} IS NOT DISTINCT FROM CAST({b} AS {kind})"


@contextmanager
def new_trino(server):
    admin, name = Trino("trino", server), f"test_{uuid.uuid4().hex[:12]}"
    admin.sql(
        f"""CREATE CATALOG {name} USING iceberg WITH (
            "iceberg.catalog.type" = 'TESTING_FILE_METASTORE',
            "iceberg.extended-statistics.collect-on-write" = 'false',
            "iceberg.table-statistics-enabled" = 'false',
            "iceberg.compression-codec" = 'NONE',
            "hive.metastore.catalog.dir" = '{Path(name).resolve().as_uri()}')""",
        f"CREATE SCHEMA {name}.shop",
    )
    try:
        yield Trino("trino", f"{server}/{name}/shop")
    finally:
        admin.sql(f"DROP CATALOG {name}")
