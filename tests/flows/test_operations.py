"""Retries, time-outs, many tables, and what other tools are told."""

import math
import os
import signal
import time
from pathlib import Path

import jinja2
import pytest
import sqlalchemy as sa
import yaml

from mdcore_connectors import WarehouseError
from mdcore_connectors.databases import alchemy
from mdcore_flows import run_job, run_jobs
from tests.connectors.sabotage import fault_at
from tests.portable_engines import PORTABLE
from tests.samples import codes

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_runs")]


@pytest.fixture
def shop(make_warehouse, request):
    warehouse = make_warehouse(getattr(request, "param", "postgresql"))
    warehouse.add_orders()
    return warehouse


@pytest.mark.parametrize("shop", ["postgresql", "mariadb"], indirect=True)
@pytest.mark.parametrize("point", ["snapshot", "store", "record"])
def test_a_dropped_connection_is_survived(shop, point, monkeypatch):
    monkeypatch.setattr(alchemy, "_IDLE_SECONDS", math.inf)  # However slow the machine is.
    with fault_at(point, shop.cut_connection):
        result = run_job({**shop.job(), "retries": 1, "retry_delay": 0})
    assert (shop.shown_run(), shop.statuses()) == (result.run_id, ["published"])
    assert ("retried", None) in codes(result)


@pytest.mark.parametrize("shop", ["mariadb"], indirect=True)
def test_a_wrong_password_is_not_retried_and_a_closed_port_is(shop, unused_port, monkeypatch):
    pauses, url = [], sa.make_url(shop.url)
    monkeypatch.setattr(time, "sleep", pauses.append)
    for wrong, retries in ((url.set(password="wrong-one"), 0), (url.set(port=unused_port), 3)):
        with pytest.raises(WarehouseError, match="Cannot connect"):
            run_job({"source": {"url": wrong.render_as_string(False), "table": "orders"}})
        assert len(pauses) == retries
    assert pauses == pytest.approx([5, 10, 20], rel=0.2)


SLOW = {
    "duckdb": "SELECT sum(hash(range)) AS n FROM range(100000000000)",
    "sqlite": "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r) "
    "SELECT max(n) AS n FROM r",
    "postgresql": "SELECT pg_sleep(600)::text AS n",
    "mariadb": "SELECT sum(seq % 7) AS n FROM seq_1_to_100000000000",
    "mysql": "SELECT sum(a.x * h.x) AS n FROM orders a, orders b, orders c, orders d, "
    "orders e, orders f, orders g, orders h GROUP BY a.region",
}
SLOW |= dict.fromkeys(PORTABLE, SLOW["mysql"])


def test_a_time_out_stops_a_statement_that_blocks(warehouse):
    warehouse.add_orders()
    job = warehouse.job(query=SLOW[warehouse.kind], destination={"name": "slow"})
    seconds = 40 if warehouse.kind in PORTABLE else 1.5  # There, opening a run takes many seconds.
    with pytest.raises(WarehouseError, match=f"time-out of {seconds} s"):
        run_job({**job, "timeout": seconds})
    assert warehouse.statuses() == ["failed"]


def test_a_cancelled_run_leaves_the_published_tables_whole(shop):
    first = run_job(shop.job())
    with (
        fault_at("publish", lambda: os.kill(os.getpid(), signal.SIGINT)),
        pytest.raises(KeyboardInterrupt),
    ):
        run_job(shop.job(seed=2))
    assert (shop.shown_run(), shop.statuses()) == (first.run_id, ["published", "failed"])


def test_many_tables_skip_mdcores_own_and_outlive_a_failure(warehouse, cli):
    warehouse.add_orders()
    warehouse.add_orders("z.last", ("id", "x", "cost", "region"))
    warehouse.sql('CREATE TABLE "empty" AS SELECT * FROM orders WHERE 1 = 0')
    job = {
        "source": {"url": warehouse.url, "tables": ["gone", "*"]},
        "impute": {"method": "em"},
        "columns": {"cost": {"min": 0}},
    }
    assert [(r.name, r.status, r.exit_status) for r in run_jobs([job])] == [
        *(("gone", "failed", 2), ("empty", "rejected", 4)),
        *(("orders", "published", 0), ("z.last", "published", 0)),
    ]
    Path("job.yaml").write_text(yaml.safe_dump(job))
    again = cli("run", "job.yaml", "--json")
    assert (again.status, [run["status"] for run in again.json["runs"]]) == (
        2,
        ["failed", "rejected", "skipped", "skipped"],
    )


def test_openlineage_events(shop, webhook):
    job = {**shop.job(), "lineage": {"url": f"http://{webhook.address}"}}
    run_job(job)
    start, end = webhook.received
    database = sa.make_url(shop.url).database
    assert (start["eventType"], end["eventType"], start["run"]) == ("START", "COMPLETE", end["run"])
    assert end["inputs"][0]["namespace"].startswith("postgres://")
    assert end["inputs"][0]["name"] == f"{database}.public.orders"
    assert end["inputs"][0]["inputFacets"]["dataQualityAssertions"]["assertions"][0]["success"]
    assert end["outputs"][-1]["name"] == f"{database}.public.orders_imp_long"
    webhook.status = 400
    assert ("lineage_not_delivered", None) in codes(run_job(job, force=True))


def test_dbt_sources_follow_the_published_tables_and_spare_a_users_file(shop):
    shop.add_orders("{{ odd }}")
    for table, m in (("orders", 3), ("{{ odd }}", 1), ("orders", 2)):
        run_job({**shop.job(table=table, m=m), "dbt_sources": "models/sources.yml"})
    (source,) = yaml.safe_load(Path("models/sources.yml").read_text())["sources"]
    rendered = {jinja2.Template(table["identifier"]).render() for table in source["tables"]}
    assert (source["schema"], rendered) == (
        "public",
        {n for n in shop.objects() if "_imp_" in n and n[0] != "r"},
    )
    Path("mine.yml").write_text("version: 2\n")
    assert ("dbt_sources_not_written", None) in codes(
        run_job({**shop.job(), "dbt_sources": "mine.yml"})
    )
    assert Path("mine.yml").read_text() == "version: 2\n"
