"""Why a connection failed, which URL options work, and what an error is blamed on."""

import socket
import struct
import threading
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest
import sqlalchemy as sa

from mdcore_connectors import SourceError, WarehouseError
from mdcore_connectors.errors import StatementError
from mdcore_connectors.sources import DatabaseSource, Selection
from mdcore_connectors.sql import Name
from tests.warehouses import MYSQL_FAMILY, SERVERS, Warehouse, ask

POSTGRES = "postgresql://denied@127.0.0.1:{}/unknown?gssencmode=disable&sslmode="
MYSQL = "mysql://denied@127.0.0.1:{}/unknown"


@contextmanager
def stand_in(url, reply):
    """A server that sends `reply` and hangs up. Gives its address and a list of its callers."""
    callers = []

    def serve():
        with suppress(OSError):
            while True:
                with server.accept()[0] as caller:
                    callers.append(caller)
                    if url.startswith("postgresql"):  # There the client speaks first.
                        caller.recv(4096)
                    caller.sendall(reply)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield Warehouse("", url.format(server.getsockname()[1])), callers


def postgres_error(code, text):
    fields = f"SSCHWERWIEGEND\0VFATAL\0C{code}\0M{text}\0\0".encode()
    return b"E" + struct.pack("!i", len(fields) + 4) + fields


def mysql_error(code, text):
    payload = b"\xff" + struct.pack("<H", code) + text.encode()
    return struct.pack("<I", len(payload)) + payload


def failure(warehouse, kind=WarehouseError):
    with warehouse.open() as db, pytest.raises(kind) as caught:
        db.schemas()
    return caught.value


@pytest.mark.parametrize(
    ("url", "reply", "transient"),
    [
        (POSTGRES + "disable", b"", True),
        (POSTGRES + "require", b"", True),
        (POSTGRES + "require", b"N", False),  # It has no TLS.
        (POSTGRES + "disable", b"R" + struct.pack("!ii", 8, 3), False),  # It wants a password.
        (POSTGRES + "disable", postgres_error("28P01", "Passwort falsch"), False),
        (POSTGRES + "disable", postgres_error("3D000", 'keine Datenbank "x:  57P03: y"'), False),
        (POSTGRES + "disable", postgres_error("57P03", "startet gerade"), True),
        (POSTGRES + "disable", postgres_error("53300", 'too many for role "invalid"'), True),
        (MYSQL, b"", True),
        (MYSQL, mysql_error(1045, "Zugriff verweigert"), False),
        (MYSQL, mysql_error(1203, "User denied has too many connections"), True),
    ],
    ids=lambda value: None if isinstance(value, bool) else str(value)[-14:],
)
def test_a_failed_connection_is_judged_by_its_code(url, reply, transient, monkeypatch):
    monkeypatch.delenv("PGPASSWORD", raising=False)
    with stand_in(url, reply) as (server, callers):
        assert (failure(server).transient, len(callers)) == (transient, 1)


@pytest.mark.parametrize("kind", SERVERS)
def test_an_unknown_database_is_named_and_not_retried(kind, make_warehouse):
    error = failure(Warehouse(kind, make_warehouse(kind).url.replace("mdcore_test", "absent")))
    assert (error.transient, str(error).count("absent_")) == (False, 2)


@pytest.mark.parametrize(
    ("url", "remedy"),
    [
        (POSTGRES + "disable&ssl=true", "write sslmode=require"),
        (POSTGRES + "sometimes", "sslmode"),
        (POSTGRES + "disable&connect_timeout=soon", "connect_timeout"),
        (POSTGRES + "disable&aplication_name=a", "Did you mean 'application_name'"),
        (MYSQL + "?useSSL=true", "write ssl=true"),
        (MYSQL + "?ssl=perhaps", "true or false"),
        (MYSQL + "?ssl-mode=always", "one of DISABLED"),
        (MYSQL + "?ssl_disabled=1&ssl_verify_cert=1", "Remove one"),
        (MYSQL + "?ssl_ca=absent.pem", "Check ssl_ca"),
        (MYSQL + "?connect_timeout=soon", "whole number"),
        (MYSQL + "?connect_timeout=0", "connect_timeout"),
        (MYSQL + "?port=1&port=2", "twice"),
        (MYSQL + "?compress=true", "no URL option 'compress'"),
    ],
)
def test_a_bad_option_is_bad_input(url, remedy, unused_port):
    assert remedy in str(failure(Warehouse("", url.format(unused_port)), SourceError))


def cipher(warehouse):
    with warehouse.open() as db:
        return db.execute(sa.text("SHOW SESSION STATUS LIKE 'Ssl_cipher'"))[0][1]


@pytest.mark.parametrize("kind", MYSQL_FAMILY)
def test_an_option_that_asks_for_tls_gets_it_or_fails(kind, make_warehouse):
    server = make_warehouse(kind)
    offers_tls = bool(cipher(server))
    for option in ("ssl=true", "ssl-mode=REQUIRED", "ssl_disabled=false"):
        if offers_tls:
            assert cipher(server.with_options(option))
        else:
            assert not failure(server.with_options(option)).transient
    for option in ("ssl_verify_cert=true", "ssl_verify_identity=true"):  # Nobody signed for it.
        assert not failure(server.with_options(option)).transient
    assert not cipher(server.with_options("ssl=false&read_timeout=60"))


@pytest.mark.parametrize("kind", MYSQL_FAMILY)
def test_a_name_in_an_error_does_not_pass_for_a_lost_connection(kind, make_warehouse):
    with make_warehouse(kind).open() as db, pytest.raises(StatementError) as caught:
        db.execute(sa.text("SELECT `already closed`"))
    assert not caught.value.transient


@pytest.mark.parametrize("kind", ["duckdb", "sqlite"])
def test_a_broken_file_is_not_called_locked(kind):
    Path(f"locks.{kind}").write_bytes(b"Could not set lock on file. " * 900)
    broken = Warehouse(kind, f"locks.{kind}")
    with broken.open(wait=0) as db, pytest.raises(SourceError, match="cannot be opened as a"):
        db.objects(None)


@pytest.mark.parametrize("kind", SERVERS)
def test_a_lock_time_out_on_the_source_is_transient(kind, make_warehouse):
    shop = make_warehouse(kind)
    shop.add_orders()
    setting, lock = ("lock_wait_timeout", "LOCK TABLES orders WRITE")
    if kind == "postgresql":
        setting, lock = ("lock_timeout", "BEGIN; LOCK orders")
    with shop.open() as db, closing(shop.connect()) as loader:
        db.execute(sa.text(f"SET {setting} = 1"))
        ask(loader, lock)
        with pytest.raises(WarehouseError) as caught:
            DatabaseSource(db, Selection("orders"))
    assert caught.value.transient


def test_a_sqlite_commit_that_a_reader_held_up_can_be_tried_again(make_warehouse):
    shop = make_warehouse("sqlite")
    shop.add_orders()
    with shop.open(wait=0) as db:

        def empty_it():
            with db.transaction():
                db.execute(sa.delete(Name(None, "orders").table()))

        with closing(shop.connect()) as reader:
            ask(reader, "BEGIN")
            ask(reader, "SELECT * FROM orders")
            with pytest.raises(WarehouseError) as caught:
                empty_it()
        assert (caught.value.transient, shop.one("SELECT count(*) FROM orders")) == (True, 40)
        empty_it()
    assert shop.one("SELECT count(*) FROM orders") == 0
