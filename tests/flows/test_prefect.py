"""The flow, against a real Prefect server."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import duckdb
import pytest
import sqlalchemy as sa

from tests.samples import mixed

pytestmark = pytest.mark.slow


def mdcore(*words, **environment):
    command = [sys.executable, "-m", "mdcore_flows", *words]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def finished_tasks(server, name, count):
    """Task states reach the server as events, a little after the flow ends."""
    for _ in range(150):
        tasks = server.find(
            "task_runs", flow_runs={"name": {"like_": name}}, sort="EXPECTED_START_TIME_ASC"
        )
        if len(tasks) >= count and all(t["state_type"] in ("COMPLETED", "FAILED") for t in tasks):
            break
        time.sleep(0.2)
    return [(task["name"], task["state_type"]) for task in tasks]


def flow_state(server, name):
    (run,) = server.find("flow_runs", flow_runs={"name": {"like_": name}})
    return run["state_type"]


def test_a_job_runs_as_a_flow_with_a_task_a_step(prefect_server):
    mixed().write_parquet("orders.parquet")
    Path("job.yaml").write_text("name: good\nsource: orders.parquet\nimpute: {m: 2}\n")
    done = mdcore("run", "job.yaml", "--json", PREFECT_API_URL=prefect_server.url)
    assert (done.returncode, done.stderr) == (0, "")
    assert flow_state(prefect_server, "good") == "COMPLETED"
    steps = ["snapshot", "profile", "choose", "impute", "store", "check", "analyse"]
    steps += ["publish", "report", "notify"]
    assert finished_tasks(prefect_server, "good", 10) == [(s, "COMPLETED") for s in steps]
    with duckdb.connect("mdcore.duckdb") as connection:
        stored = connection.execute(
            "SELECT count(amount), min(_run_id) FROM orders_imp_long"
        ).fetchone()
        changed = connection.execute(
            "SELECT count(*) FROM 'orders.parquet' s JOIN orders_imp_2 c USING (order_id) "
            "WHERE s.price <> c.price OR s.region <> c.region"
        ).fetchone()
    assert (stored, changed) == ((600, json.loads(done.stdout)["run_id"]), (0,))


@pytest.mark.stack
def test_a_night_of_an_incremental_job_runs_as_a_flow(prefect_server):
    mixed().head(280).write_parquet("orders.parquet")
    source = "{url: orders.parquet, key: order_id}"
    Path("job.yaml").write_text(f"name: nightly\nsource: {source}\nincremental: true\n")
    assert mdcore("run", "job.yaml").returncode == 0
    mixed().write_parquet("orders.parquet")
    done = mdcore("run", "job.yaml", "--refresh", "audit", PREFECT_API_URL=prefect_server.url)
    assert "Rows: 20 new, 0 changed, 0 deleted." in done.stdout
    steps = ["compare", "profile", "impute", "store", "check", "analyse"]
    steps += ["publish", "report", "notify"]
    assert finished_tasks(prefect_server, "nightly", 9) == [(s, "COMPLETED") for s in steps]


@pytest.mark.stack
def test_a_failed_check_fails_its_flow_and_the_parent_but_not_the_others(prefect_server):
    mixed().write_parquet("orders.parquet")
    common = "source: orders.parquet\nmonitor: true\n"
    Path("bad.yaml").write_text(common + "name: bad<b>\nchecks: {max_missing: {amount: 0}}")
    Path("fine.yaml").write_text(common + "name: fine")
    done = mdcore("run", "bad.yaml", "fine.yaml", PREFECT_API_URL=prefect_server.url)
    assert (done.returncode, "Traceback" in done.stderr) == (4, False)
    states = {
        run["name"].rsplit(maxsplit=2)[0]: run["state_type"]
        for run in prefect_server.find("flow_runs")
    }
    assert [states[name] for name in ("bad<b>", "fine", "bad<b>, fine")] == [
        "FAILED",
        "COMPLETED",
        "FAILED",
    ]
    artifacts = {artifact["key"]: artifact["data"] for artifact in prefect_server.find("artifacts")}
    assert "above the limit" in artifacts["mdcore-bad-b-checks"]
    assert "<b>" not in artifacts["mdcore-tables-overview"]


def test_a_server_that_is_down_is_named(unused_port):
    mixed().write_parquet("orders.parquet")
    done = mdcore("impute", "orders.parquet", PREFECT_API_URL=f"http://127.0.0.1:{unused_port}/api")
    assert done.returncode == 3
    assert len(done.stderr.splitlines()) == 1
    assert "unset PREFECT_API_URL" in done.stderr


@pytest.mark.stack
def test_the_demo_is_quiet_and_ends_with_the_tables_and_the_report():
    done = mdcore("demo")
    assert done.returncode == 0
    starts = [line.split()[0] for line in done.stderr.splitlines()]
    assert starts[:5] == ["Loading", "Starting", "Running", "Running", "Running"]
    assert "warning:" not in starts
    sales = done.stdout.partition("sales: published")[2]
    assert "Time: day (every day" in sales
    assert "store (24)" in sales
    assert "deduced from rules" in sales
    *_, tables, _, report = done.stdout.splitlines()
    assert "main.sales_imp_long" in tables
    assert Path(report.split(maxsplit=1)[1]).is_file()
    with duckdb.connect("mdcore-demo/demo.duckdb") as connection:
        assert connection.execute("SELECT count(sex) FROM penguins_imp_5").fetchone() == (344,)


@pytest.mark.stack
def test_a_password_from_a_secret_block_or_a_url_stays_out_of_prefect(
    prefect_server, make_warehouse
):
    shop = make_warehouse("postgresql")
    shop.add_orders()
    url = sa.make_url(shop.url)
    password = url.password or "hunter2-trusted"
    url = url.set(password=password).render_as_string(hide_password=False)
    api = {"PREFECT_API_URL": prefect_server.url}
    save = (
        "import sys; from prefect.blocks.system import Secret; Secret(value=sys.argv[1]).save('db')"
    )
    subprocess.run([sys.executable, "-c", save, password], env=os.environ | api, check=True)
    for given in (url.replace(password, "${secret:db}"), url):
        assert mdcore("impute", given, "--table", "orders", **api).returncode == 0
    assert shop.statuses() == ["published", "skipped"]
    assert "${secret:db}" in str(prefect_server.find("flow_runs"))
    for path in prefect_server.home.rglob("*"):
        assert path.is_dir() or password.encode() not in path.read_bytes()
