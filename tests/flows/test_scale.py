"""The whole job in batches, and on a cluster."""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import polars as pl
import pytest

import mdcore
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_flows import ChecksFailedError, Job, run_job, run_jobs
from mdcore_flows.cli.demo import made_up_sales
from mdcore_flows.datasets.memory import batch_rows_for
from tests.processes import free_port, running, wait_until
from tests.samples import codes, mixed, shops
from tests.steps import after_step

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_runs")]
ANALYSES = [
    {"formula": "amount ~ driver + region", "against": "amount ~ driver"},
    "active ~ driver",
    {"model": "correlation", "formula": "amount + price"},
]


def job_for(url, layout="tables", **impute):
    mixed(600).drop("created").write_parquet("orders.parquet")
    return {
        "source": "orders.parquet",
        "destination": {"url": url, "layout": layout},
        "impute": {"method": "mice", "m": 2, "seed": 3, "sweeps": 2, "batch_rows": 200, **impute},
    }


@pytest.mark.long
@pytest.mark.parametrize(("layout", "method"), [("tables", "mice"), ("compact", "em")])
def test_a_batched_run_stores_and_pools_what_the_engine_gives(warehouse, layout, method, cli):
    job = job_for(warehouse.url, layout, method=method)
    result = run_job({**job, "analyses": ANALYSES})
    expected = mdcore.impute(pl.read_parquet("orders.parquet"), **job["impute"])
    stored = warehouse.sql("SELECT amount, region FROM orders_imp_2 ORDER BY order_id")
    assert stored == expected.completed(2).select("amount", "region").rows()
    for pooled, analysis in zip(result.analyses, [{}, *ANALYSES], strict=True):
        whole = mdcore.pool(
            expected, **({"formula": analysis} if isinstance(analysis, str) else analysis)
        )
        for one, other in zip(
            [*pooled.terms, *pooled.tests], [*whole.terms, *whole.tests], strict=True
        ):
            for key, value in vars(other).items():
                is_number = isinstance(value, float)
                assert getattr(one, key) == (
                    pytest.approx(value, abs=1e-9, rel=1e-6) if is_number else value
                )
    assert json.loads(warehouse.one("SELECT plan FROM mdcore_runs"))["settings"]["batches"] == 3
    assert cli("runs", "repeat", warehouse.url, "--json").json["different"] == 0
    again = cli("pool", warehouse.url, "active ~ driver", "--json").json["terms"][1]["estimate"]
    assert again == pytest.approx(result.analyses[2]["driver"].estimate)
    assert not [name for name in warehouse.objects() if name.endswith(("batches", "written"))]


def test_a_job_that_goes_into_batches_by_itself_keeps_its_groups(warehouse, cli):
    frame, _ = shops(130, 10)
    frame.with_row_index("id").cast({"id": pl.Int64}).write_parquet("shops.parquet")
    impute = {"method": "mean", "by": "shop", "seed": 1}
    job = {"source": "shops.parquet", "destination": {"url": warehouse.url}, "impute": impute}
    with mock.patch("mdcore_flows.datasets.memory._COPIES", 10**9):
        result = run_job(job)
    assert ("batches", None) in codes(result)
    stored = [sales for (sales,) in warehouse.sql("SELECT sales FROM shops_imp_1 ORDER BY id")]
    assert stored == pytest.approx(mdcore.impute(frame, **impute).completed(1)["sales"].to_list())
    assert cli("runs", "repeat", warehouse.url, "--json").json["different"] == 0
    assert not [name for name in warehouse.objects() if name.endswith(("batches", "places"))]


def test_the_checks_reach_the_last_row_of_a_batched_run(make_warehouse):
    out = make_warehouse("sqlite")

    def spoil(run):
        out.sql(f"UPDATE _mdcore_store_r{run.id}_imp_2 SET driver = 0 WHERE _row = 600")

    with (
        after_step("store", spoil),
        pytest.raises(ChecksFailedError, match="Observed cells changed in driver"),
    ):
        run_job(job_for(out.url))


def test_the_memory_limit_decides_the_batches():
    def batch_rows(limit, rows):
        return batch_rows_for(Job(source="a.csv", memory_limit=limit), rows, mixed())

    assert batch_rows("2GB", 100_000) is None
    assert 10_000 < batch_rows("2GB", 10**8) < batch_rows("8GB", 10**8)


@pytest.fixture
def cluster():
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        stack.enter_context(
            running("scheduler", ["dask", "scheduler", "--port", str(port), *local], {})
        )
        worker = ["dask", "worker", address, "--nthreads", "1", "--no-nanny", *local]
        workers = [stack.enter_context(running(f"worker{k}", worker, {})) for k in (1, 2)]
        wait_until(
            lambda: all("Registered to" in Path(f"worker{k}.log").read_text() for k in (1, 2))
        )
        yield address, workers


def assert_workers_check_and_pool(job, address, monkeypatch):
    """The job's process reads no completed table, and of the rest only one span a regression."""
    job["analyses"] = [*ANALYSES, {"model": "proportion", "formula": "region"}]
    local, read = run_job(job), Counter()
    with monkeypatch.context() as patch:
        for name in ("read_completed", "read_fills"):
            original = getattr(RunTables, name)

            def counted(*arguments, name=name, original=original):
                read[name] += 1
                return original(*arguments)

            patch.setattr(RunTables, name, counted)
        spread = run_job(job | {"cluster": address}, force=True)
    assert read == {"read_fills": 3 * local.m}
    assert (spread.checks, spread.analyses) == (local.checks, local.analyses)


@pytest.mark.stack
def test_workers_store_deduced_cells_and_find_a_fill_that_breaks_a_rule(cluster, make_warehouse):
    shop = make_warehouse("postgresql")
    made_up_sales().head(900).write_parquet("sales.parquet")
    job = {"source": "sales.parquet", "destination": {"url": shop.url}, "cluster": cluster[0]}
    job |= {"impute": {"method": "mice", "m": 2, "batch_rows": 300}, "structure": {"learn": True}}
    result = run_job(job)
    deduced = f"_mdcore_store.r{result.run_id}_deduced"
    count = shop.one(f"SELECT count(*) FROM {deduced}")
    assert count == sum(column.deduced for column in result.columns) > 0
    row = shop.one(f"SELECT max(_row) FROM {deduced} WHERE column_name = 'floor_area'")

    def sabotage(run):
        table = f"_mdcore_store.r{run.id}_imp_2"
        shop.sql(f"UPDATE {table} SET floor_area = floor_area + 1 WHERE _row = {row}")

    finding = "Fills break the learned dependency of store, floor_area, in 1 row of"
    with after_step("store", sabotage), pytest.raises(ChecksFailedError, match=finding):
        run_job(job, force=True)
    assert shop.shown_run("sales") == result.run_id


@pytest.mark.stack
def test_a_cluster_gives_the_local_fills_even_if_a_worker_is_killed(
    cluster, make_warehouse, prefect_server, monkeypatch
):
    (address, workers), shop = cluster, make_warehouse("postgresql")

    def fills(job):
        name = job["destination"]["name"]
        return shop.sql(
            f"SELECT amount, price, region, active FROM {name}_imp_long ORDER BY _imp, _row"
        )

    def named(name, **impute):
        job = job_for(shop.url, **impute)
        return job | {"destination": {"url": shop.url, "name": name}}

    for number, impute in enumerate([{"batch_rows": None}, {"batch_rows": None, "by": "active"}]):
        local, spread = (
            named(f"local{number}", **impute),
            named(f"spread{number}", **impute) | {"cluster": address},
        )
        assert run_job(spread).events == run_job(local).events
        assert fills(spread) == fills(local)
    assert_workers_check_and_pool(named("far"), address, monkeypatch)
    shop.add_orders("a"), shop.add_orders("b")
    many = {
        "source": {"url": shop.url, "tables": ["a", "b"]},
        "impute": {"method": "em"},
        "cluster": address,
    }
    assert [result.status for result in run_jobs([many])] == ["published"] * 2

    local, spread = (
        named("local", batch_rows=50),
        named("spread", batch_rows=50) | {"cluster": address, "name": "spread"},
    )
    run_job(local)
    Path("job.yaml").write_text(json.dumps(spread))
    command = [sys.executable, "-m", "mdcore_flows", "run", "job.yaml"]

    def written():
        tables = [name for name in shop.objects() if name.endswith("_written")]
        return shop.one(f"SELECT count(*) FROM _mdcore_store.{tables[0]}") if tables else 0

    with ThreadPoolExecutor() as pool:
        environment = os.environ | {"PREFECT_API_URL": prefect_server.url}
        flow = pool.submit(subprocess.run, command, env=environment, capture_output=True, text=True)
        while not (done := written()):
            assert not flow.done(), flow.result().stderr
            time.sleep(0.01)
        workers[0].kill()
    assert (done < 12, flow.result().returncode) == (True, 0), flow.result().stderr
    assert fills(spread) == fills(local)
    assert prefect_server.find("task_runs", task_runs={"name": {"like_": "part"}})
