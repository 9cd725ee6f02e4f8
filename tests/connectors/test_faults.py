"""Killed, disconnected or out of disk: readers see a whole run, and the next run cleans up."""

import math
import signal
from pathlib import Path

import pytest

from mdcore_connectors import WarehouseError
from mdcore_connectors.databases import alchemy
from mdcore_flows import run_job
from tests.connectors.sabotage import POINTS, fault_at, fill_the_disk, in_another_process, kill
from tests.portable_engines import PORTABLE
from tests.samples import codes
from tests.steps import STEPS
from tests.warehouses import MYSQL_FAMILY, SERVERS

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
def test_a_cut_connection_in_any_step(kind, make_warehouse, monkeypatch):
    monkeypatch.setattr(alchemy, "_IDLE_SECONDS", math.inf)  # However slow the machine is.
    shop = make_warehouse(kind)
    shop.add_orders()

    def disturb(job, point):
        with fault_at(point, shop.cut_connection):
            if point == "report":  # It only puts off the pruning.
                assert ("not_pruned", None) in codes(run_job(job))
            else:
                with pytest.raises(WarehouseError, match="was lost") as caught:
                    run_job(job)
                assert caught.value.transient

    survive(shop, POINTS, disturb)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["duckdb", "sqlite"])
def test_a_full_disk(kind, make_warehouse):
    shop = make_warehouse(kind)
    shop.add_orders()

    def disturb(job, point):
        assert in_another_process(job, point, fill_the_disk) == 3

    survive(shop, ["snapshot", "store", "publish"], disturb)
