"""Real databases for the tests, each reached by a driver of the test's own."""

import os
import socket
import sqlite3
import time
import uuid
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import duckdb
import psycopg
import pymysql
import sqlalchemy as sa

from mdcore_connectors.databases import open_database
from mdcore_connectors.location import locate

KINDS = ("duckdb", "sqlite", "postgresql", "mariadb", "mysql")
MYSQL_FAMILY = ("mariadb", "mysql")
SERVERS = {
    "postgresql": os.environ.get(
        "MDCORE_TEST_POSTGRES", "postgresql://postgres@127.0.0.1:5432/test"
    ),
    "mariadb": os.environ.get("MDCORE_TEST_MARIADB", "mysql://root@127.0.0.1:3306/test"),
    "mysql": os.environ.get("MDCORE_TEST_MYSQL"),
}


def is_listening(url):
    address = sa.make_url(url)
    try:
        socket.create_connection((address.host, address.port), timeout=2).close()
    except OSError:
        return False
    return True


@dataclass(frozen=True)
class Warehouse:
    kind: str
    url: str

    def connect(self):
        if self.kind == "duckdb":
            return duckdb.connect(self.url)
        if self.kind == "sqlite":
            return sqlite3.connect(self.url, 30, isolation_level=None, check_same_thread=False)
        if self.kind == "postgresql":
            return psycopg.connect(self.url, autocommit=True, prepare_threshold=None)
        url = sa.make_url(self.url)
        return pymysql.connect(
            **url.translate_connect_args(username="user"),
            autocommit=True,
            sql_mode="ANSI_QUOTES,STRICT_ALL_TABLES,NO_BACKSLASH_ESCAPES",
        )

    def sql(self, *statements):
        """The last statement's rows."""
        with closing(self.connect()) as connection:
            return [ask(connection, statement) for statement in statements][-1]

    def one(self, query):
        ((value,),) = self.sql(query)
        return value

    def columns(self, table):
        with closing(self.connect()) as connection:
            cursor = connection.cursor()
            cursor.execute(f"SELECT * FROM {quote(table)} WHERE 1 = 0")
            return [item[0] for item in cursor.description]

    def objects(self):
        if self.kind == "sqlite":
            return {n for (n,) in self.sql("SELECT name FROM sqlite_master WHERE type <> 'index'")}
        own = (
            "= DATABASE()"
            if self.kind in MYSQL_FAMILY
            else "NOT IN ('pg_catalog', 'information_schema')"
        )
        found = self.sql(
            f"SELECT table_name FROM information_schema.tables WHERE table_schema {own}"
        )
        return {name for (name,) in found}

    def stored_runs(self):
        """The runs that have tables."""
        names = (name.removeprefix("_mdcore_store_") for name in self.objects())
        return {name[1:25] for name in names if name.startswith("r20")}

    def shown_run(self, name="orders"):
        return self.one(f"SELECT DISTINCT _run_id FROM {quote(name + '_imp_long')}")

    def statuses(self):
        return [s for (s,) in self.sql("SELECT status FROM mdcore_runs ORDER BY started_at")]

    def cut_connection(self):
        """mdcore's own, as a failover or a firewall would."""
        if self.kind == "postgresql":
            self.sql(
                "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
                "WHERE datname = current_database() AND application_name = 'mdcore'"
            )
        else:
            others = (
                "information_schema.processlist WHERE db = DATABASE() AND id <> CONNECTION_ID()"
            )
            self.sql(f"KILL {self.one(f'SELECT min(id) FROM {others}')}")

    def wait_until_blocked(self, sessions):
        """Until that many MySQL sessions wait for a table."""
        waiting = (
            "SELECT count(*) FROM information_schema.processlist "
            "WHERE db = DATABASE() AND state = 'Waiting for table metadata lock'"
        )
        deadline = time.monotonic() + 60
        while self.one(waiting) < sessions:
            assert time.monotonic() < deadline
            time.sleep(0.01)

    def open(self, **options):
        """As mdcore reaches it."""
        return open_database(locate(self.url), **options)

    def with_options(self, options):
        return Warehouse(self.kind, self.url + ("&" if "?" in self.url else "?") + options)

    def add_orders(self, name="orders", columns=("id", "x", "amount", "region"), rows=40):
        types = ("INTEGER", "DOUBLE PRECISION", "DECIMAL(8,2)", "VARCHAR(10)")
        declared = ", ".join(f"{quote(c)} {t}" for c, t in zip(columns, types, strict=True))
        values = ", ".join(
            f"({i}, {i * 37 % 23 / 4}, "
            + ("NULL" if i % 5 == 0 else f"{i * 37 % 23 * 2 + i * 7 % 11 / 4}")
            + (", NULL)" if i % 7 == 0 else f", '{('north', 'south', 'west')[i % 3]}')")
            for i in range(1, rows + 1)
        )
        self.sql(
            f"CREATE TABLE {quote(name)} ({declared})", f"INSERT INTO {quote(name)} VALUES {values}"
        )

    def job(self, m=2, seed=1, destination=None, **source):
        relation = {} if "query" in source else {"table": "orders"}
        return {
            "source": {"url": self.url, **relation, **source},
            "destination": destination or {},
            "impute": {"method": "mice", "m": m, "seed": seed},
            "retries": 0,
        }


def ask(connection, statement):
    cursor = connection.cursor()
    cursor.execute(statement)
    return [tuple(row) for row in cursor.fetchall()] if cursor.description else []


def quote(name):
    return '"' + name.replace('"', '""') + '"'


@contextmanager
def new_warehouse(kind, server=None):
    name = f"mdcore_test_{uuid.uuid4().hex[:12]}"
    if server is None:
        yield Warehouse(kind, str(Path(f"{name}.{kind}").resolve()))
        return
    admin = Warehouse(kind, server)
    admin.sql(
        f"CREATE DATABASE {name}" + (" CHARACTER SET utf8mb4" if kind in MYSQL_FAMILY else "")
    )
    try:
        yield Warehouse(kind, sa.make_url(server).set(database=name).render_as_string(False))
    finally:
        admin.sql(f"DROP DATABASE {name}" + (" WITH (FORCE)" if kind == "postgresql" else ""))
