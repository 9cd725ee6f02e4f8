"""Connections that stand idle, and waits that are interrupted."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing

import pytest
import sqlalchemy as sa

from mdcore_connectors import WarehouseError
from mdcore_connectors.databases import alchemy
from mdcore_connectors.sources import DatabaseSource, Selection
from mdcore_connectors.storage.ledger_format import ledger_lock
from mdcore_flows import run_job
from tests.connectors.sabotage import held_by_another_process
from tests.warehouses import SERVERS, Warehouse, ask

ONE = sa.text("SELECT 1")
IMPATIENT = {
    "postgresql": "options=-cidle_session_timeout=500 -cidle_in_transaction_session_timeout=500",
    "mariadb": "init_command=SET wait_timeout=1, idle_transaction_timeout=1",
    "mysql": "init_command=SET wait_timeout=1",
}
LOCKING = {
    "postgresql": "BEGIN; LOCK orders",
    "mariadb": "LOCK TABLES orders WRITE",
    "mysql": "LOCK TABLES orders WRITE",
    "sqlite": "BEGIN EXCLUSIVE",
}


@pytest.fixture
def always_idle(monkeypatch):
    monkeypatch.setattr(alchemy, "_IDLE_SECONDS", 0)


def assert_locked(warehouse, key):
    with warehouse.open(wait=0) as rival, pytest.raises(WarehouseError, match="holds the lock"):
        rival.lock(key)


@pytest.mark.slow
@pytest.mark.parametrize("kind", SERVERS)
def test_the_servers_idle_time_outs_are_off(kind, make_warehouse):
    server = make_warehouse(kind).with_options(IMPATIENT[kind])
    with server.open() as outside, server.open() as inside:
        outside.execute(ONE)
        with inside.transaction():
            inside.execute(ONE)
            time.sleep(1.3)
            assert inside.execute(ONE) == [(1,)]
        assert (outside.execute(ONE), outside.take_notes()) == ([(1,)], [])


@pytest.mark.usefixtures("always_idle")
@pytest.mark.parametrize("kind", SERVERS)
def test_a_connection_cut_while_idle_is_made_again_with_its_locks(kind, make_warehouse):
    server = make_warehouse(kind)
    with server.open() as db:
        db.lock("orders")
        server.cut_connection()
        assert db.execute(ONE) == [(1,)]
        assert [note.code for note in db.take_notes()] == ["reconnected"]
        assert_locked(server, "orders")

        def cut_in_a_transaction():
            with db.transaction():
                db.execute(ONE)
                server.cut_connection()
                db.execute(ONE)

        with pytest.raises(WarehouseError, match="was lost"):
            cut_in_a_transaction()


@pytest.mark.usefixtures("always_idle")
def test_work_stops_if_another_run_took_the_lock_meanwhile(make_warehouse):
    server = make_warehouse("postgresql")
    with server.open(wait=0) as db, server.open() as rival:
        db.lock("orders")
        server.cut_connection()
        rival.lock("orders")
        with pytest.raises(WarehouseError, match="holds the lock"):
            db.execute(ONE)


@pytest.mark.usefixtures("always_idle")
def test_the_generic_path_takes_its_locks_again(make_warehouse):
    sa.dialects.registry.register("other", "sqlalchemy.dialects.postgresql.psycopg", "dialect")
    real = make_warehouse("postgresql")
    named = real.with_options("application_name=mdcore")
    other = Warehouse("other", named.url.replace("postgresql", "other", 1))
    with other.open() as db:
        db.lock("orders")
        real.cut_connection()
        assert db.execute(ONE) == [(1,)]
        assert_locked(other, "orders")


@pytest.mark.slow
@pytest.mark.usefixtures("always_idle")
def test_an_imputation_is_not_repeated_for_a_cut_connection(make_warehouse):
    shop, starts = make_warehouse("postgresql"), []
    shop.add_orders()

    def progress(step, share):
        if (step, share) == ("impute", 0):
            starts.append(step)
            shop.cut_connection()

    assert run_job(shop.job(), progress=progress).run_id == shop.shown_run()
    assert len(starts) == 1


def assert_interrupted(db, action):
    pool = ThreadPoolExecutor()
    outcome = pool.submit(action)
    pool.shutdown(wait=False)
    assert not wait([outcome], 0.3).done
    for _ in range(20):  # On a slow machine, the wait may not have begun.
        db.interrupt()
        if wait([outcome], 0.5).done:
            break
    error = outcome.exception(0)
    assert isinstance(error, WarehouseError)
    assert not error.transient


@pytest.mark.slow
def test_interrupt_ends_the_wait_for_a_locked_source(shop):
    with shop.open(wait=60) as db:
        with ExitStack() as stack:
            if shop.kind == "duckdb":
                stack.enter_context(held_by_another_process(shop.url))
            else:
                ask(stack.enter_context(closing(shop.connect())), LOCKING[shop.kind])
            assert_interrupted(db, lambda: DatabaseSource(db, Selection("orders")))
        assert DatabaseSource(db, Selection("orders")).names == shop.columns("orders")


def test_interrupt_ends_the_wait_for_another_run(warehouse):
    with warehouse.open(wait=60) as db, warehouse.open() as rival:
        rival.lock("orders")
        assert_interrupted(db, lambda: db.lock("orders"))


@pytest.mark.parametrize("scheme", ["postgresql", "mysql"])
def test_interrupt_ends_the_wait_for_a_silent_server(scheme):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"{scheme}://nobody@127.0.0.1:{silent.getsockname()[1]}/shop"
        with Warehouse(scheme, url).open() as db:
            assert_interrupted(db, db.schemas)


def test_no_wait_for_a_run_still_waits_for_a_neighbour_that_is_numbering_its_own(make_warehouse):
    server = make_warehouse("postgresql")

    def take_the_lock(db):
        with ledger_lock(db):
            return "taken"

    with server.open(wait=0) as db, server.open() as rival, ThreadPoolExecutor(1) as pool:
        with ledger_lock(rival):
            waiting = pool.submit(take_the_lock, db)
            assert not wait([waiting], 0.3).done
        assert (waiting.result(), db.wait) == ("taken", 0)
