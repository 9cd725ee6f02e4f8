"""Killed, disconnected or out of disk: readers see a whole run, and the next run cleans up."""

import math
import signal
from contextlib import closing
from pathlib import Path
from threading import Timer

import pytest

from mdcore_connectors import WarehouseError
from mdcore_connectors.databases import alchemy
from mdcore_connectors.sql import Name
from mdcore_connectors.storage.run_tables import Store
from mdcore_flows import run_job
from tests.connectors.sabotage import POINTS, fault_at, fill_the_disk, in_another_process, kill
from tests.portable_engines import PORTABLE
from tests.samples import codes
from tests.steps import STEPS
from tests.warehouses import MYSQL_FAMILY, SERVERS, ask

pytestmark = pytest.mark.slow


def published(shop):
    tables = [shop.sql(f"SELECT amount FROM orders_imp_{k} ORDER BY id") for k in (1, 2)]
    long = shop.sql("SELECT amount FROM orders_imp_long ORDER BY _imp, id")
    assert tables[0] + tables[1] == long
    return shop.shown_run(), long


def survive(shop, points, disturb):
    run_job(shop.job(seed=0))
    for seed, point in enumerate(points, 1):
        before = published(shop)
        disturb(shop.job(seed=100 + seed), point)
        # Past the swap, the new run is the whole one. Some engines record it afterwards.
        is_recorded_late = point == "record" and shop.kind in (*MYSQL_FAMILY, *PORTABLE)
        is_swapped = point in ("report", "notify") or is_recorded_late
        assert (published(shop) == before) != is_swapped, point
        assert run_job(shop.job(seed=seed)).run_id == published(shop)[0]
        kept = shop.sql("SELECT run_id, status FROM mdcore_runs WHERE pruned_at IS NULL")
        assert shop.stored_runs() <= {run_id for run_id, _ in kept}, point
        assert len(kept) <= 4
        assert "running" not in shop.statuses()
        assert not [name for name in shop.objects() if "swap" in name]
    assert not [path for path in Path().rglob("*") if path.suffix in (".wal", ".partial", ".tmp")]


def test_there_is_a_fault_for_every_step():
    assert {step for step, *_ in POINTS.values()} == STEPS


@pytest.mark.stack
def test_a_kill_in_any_step(shop):
    def disturb(job, point):
        assert in_another_process(job, point, kill) == -signal.SIGKILL

    survive(shop, POINTS, disturb)


@pytest.mark.parametrize("kind", SERVERS)
@pytest.mark.stack
def test_a_cut_connection_in_any_step(kind, make_warehouse, webhook, monkeypatch):
    monkeypatch.setattr(alchemy, "_IDLE_SECONDS", math.inf)  # However slow the machine is.
    shop = make_warehouse(kind)
    shop.add_orders()

    def disturb(job, point):
        if point == "notify":  # Without an alert, that step has nothing to write.
            job["alerts"] = [{"url": f"json://{webhook.address}"}]
        with fault_at(point, shop.cut_connection):
            if point == "report":  # It only puts off the pruning.
                assert ("not_pruned", None) in codes(run_job(job))
            else:
                with pytest.raises(WarehouseError, match="was lost") as caught:
                    run_job(job)
                assert caught.value.transient

    survive(shop, POINTS, disturb)


def reading(shop, table):
    """A connection whose open transaction keeps the table from being dropped."""
    reader = shop.connect()
    ask(reader, "BEGIN")
    ask(reader, f"SELECT * FROM {table}")
    return closing(reader)


@pytest.mark.stack
@pytest.mark.parametrize("kind", SERVERS)
def test_a_reader_of_a_dead_runs_table_does_not_stop_the_next_run(kind, make_warehouse):
    shop = make_warehouse(kind)
    shop.add_orders()
    assert in_another_process(shop.job(), "impute", kill) == -signal.SIGKILL
    (dead,) = shop.stored_runs()
    with shop.open() as db:
        snapshot = Store(db, db.default_schema).name(dead, "snapshot")
    with reading(shop, snapshot):
        result = run_job(shop.job())
    assert (shop.shown_run(), shop.statuses()) == (result.run_id, ["failed", "published"])
    assert {("recovered", None), ("not_pruned", None)} <= set(codes(result))
    run_job(shop.job(seed=2))
    assert dead not in shop.stored_runs()


@pytest.mark.parametrize("kind", MYSQL_FAMILY)
def test_a_table_that_is_held_for_a_moment_is_dropped(kind, make_warehouse):
    shop = make_warehouse(kind)
    shop.add_orders()
    with shop.open() as db, db.dropping(), reading(shop, "orders") as reader:
        (release := Timer(0.2, reader.rollback)).start()
        db.drop(Name(None, "orders"), "table")
        release.join()
    assert not shop.objects()


@pytest.mark.long
@pytest.mark.parametrize("kind", ["duckdb", "sqlite"])
def test_a_full_disk(kind, make_warehouse):
    shop = make_warehouse(kind)
    shop.add_orders()

    def disturb(job, point):
        assert in_another_process(job, point, fill_the_disk) == 3

    survive(shop, ["snapshot", "store", "publish"], disturb)
