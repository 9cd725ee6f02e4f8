"""The job's `timeout` covers every wait, and a skipped run still looks at the clock."""

import json
import time
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import polars as pl
import pytest

from mdcore_connectors import WarehouseError
from mdcore_flows import ChecksFailedError, run_job, run_jobs
from tests.warehouses import ask

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_runs")]
LOCKS = {
    "postgresql": ["BEGIN", "LOCK TABLE orders"],
    "mariadb": ["LOCK TABLES orders WRITE"],
    "mysql": ["LOCK TABLES orders WRITE"],
    "sqlite": ["BEGIN EXCLUSIVE"],
}


def assert_times_out(job, seconds=1):
    started = time.monotonic()
    with pytest.raises(WarehouseError, match="passed its time-out"):
        run_job({**job, "timeout": seconds})
    assert time.monotonic() - started < seconds + 10  # Each of these waits lasts 30 s or more.


@pytest.mark.parametrize("destination", [{}, {"url": "out.duckdb"}])
@pytest.mark.parametrize("kind", LOCKS)
def test_a_locked_source(make_warehouse, kind, destination):
    shop = make_warehouse(kind)
    shop.add_orders()
    with closing(shop.connect()) as loader:
        for statement in LOCKS[kind]:
            ask(loader, statement)
        assert_times_out(shop.job(destination=destination))


def test_another_run_that_holds_the_lock(warehouse):
    warehouse.add_orders()

    def progress(step, share):
        if (step, share) == ("choose", 0):
            assert_times_out(warehouse.job())

    assert run_job(warehouse.job(), progress=progress).status == "published"


def test_the_alert_names_the_time_out(make_warehouse, webhook):
    shop = make_warehouse("postgresql")
    shop.add_orders()
    with closing(shop.connect()) as loader:
        for statement in LOCKS["postgresql"]:
            ask(loader, statement)
        assert_times_out({**shop.job(), "alerts": [f"json://{webhook.address}"]})
    (alert,) = webhook.received
    assert "passed its time-out" in alert["message"]


def test_a_cluster_without_workers(make_warehouse):
    from distributed import LocalCluster

    shop = make_warehouse("postgresql")
    shop.add_orders()
    run_job(shop.job(seed=0))  # So that imports do not use up the time.
    settings = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with LocalCluster(n_workers=0, processes=False, **settings) as cluster:
        job = {**shop.job(), "cluster": cluster.scheduler_address}
        assert_times_out(job, 4)
        assert shop.one("SELECT method FROM mdcore_runs WHERE status = 'failed'") == "mice"
        tables = {**job, "source": {"url": shop.url, "tables": ["orders"]}, "timeout": 1}
        assert "passed its time-out" in run_jobs([tables])[0].error


@pytest.mark.parametrize(
    ("stage", "severity"), [("source", "fail"), ("completed", "fail"), ("source", "warn")]
)
def test_a_source_that_stops_changing_goes_stale(webhook, monkeypatch, stage, severity):
    loaded = datetime.now() - timedelta(hours=1)
    pl.DataFrame({"loaded": loaded, "x": [1.0, None, 2.0, 4.0] * 5}).write_parquet("t.parquet")
    newest = {"column": "loaded", "min_value": {"$PARAMETER": "now() - timedelta(hours=3)"}}
    suite = {"expectations": [{"type": "expect_column_max_to_be_between", "kwargs": newest}]}
    Path("fresh.json").write_text(json.dumps(suite))
    job = {
        "source": "t.parquet",
        "impute": {"method": "mean", "m": 1},
        "checks": {"suites": [{"path": "fresh.json", "stage": stage, "severity": severity}]},
        "alerts": f"json://{webhook.address}",
    }
    assert [run_job(job).status for _ in range(2)] == ["published", "skipped"]
    with monkeypatch.context() as later:  # The local clock moves ahead with the zone.
        hours = round(datetime.now().astimezone().utcoffset() / timedelta(hours=1)) + 6
        later.setenv("TZ", f"AHEAD{-hours:+d}")
        time.tzset()
        try:
            status = run_job(job).status
        except ChecksFailedError:
            status = "rejected"
        finally:
            later.undo()
            time.tzset()
    told = [alert["type"] for alert in webhook.received]
    assert (status, *told) == (
        ("skipped", "warning") if severity == "warn" else ("rejected", "failure")
    )


def test_a_skipped_run_does_not_repeat_drift_that_was_accepted(cli):
    def night(gaps, start):
        values = [None if i < gaps else float(i % 17) for i in range(400)]
        pl.DataFrame({"x": range(start, start + 400), "y": values}).write_parquet("t.parquet")
        job = {"source": "t.parquet", "impute": {"method": "mean", "m": 1}}
        result = run_job({**job, "checks": {"drift": "warn"}})
        return result.status, all(check.passed for check in result.checks)

    assert [night(20, start) for start in range(3)] == [("published", True)] * 3
    assert [night(300, 3) for _ in range(2)] == [("published", False), ("skipped", False)]
    assert cli("runs", "accept", "t.parquet").status == 0
    assert night(300, 3) == ("skipped", True)
