"""Every way of failing alerts once, and ends under the same title."""

import json
import os
import signal
from contextlib import suppress
from pathlib import Path

import pytest
import yaml

from mdcore import InputError
from mdcore_connectors import SourceError, WarehouseError
from mdcore_flows import ChecksFailedError, run_job, run_jobs
from mdcore_flows.alerts.delivery import deliver
from mdcore_flows.cli.served_jobs import GRACE_SECONDS, ServedJob
from mdcore_flows.datasets import cluster
from mdcore_flows.job.job_file import load_job
from mdcore_flows.job.options import AlertOptions
from tests.connectors.sabotage import fault_at, in_another_process, kill

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_runs")]


@pytest.fixture
def shop(make_warehouse):
    warehouse = make_warehouse("sqlite")
    warehouse.add_orders()
    return warehouse


@pytest.fixture
def job(shop, webhook):
    return {**shop.job(), "name": "nightly", "alerts": [f"json://{webhook.address}"]}


def kinds(webhook):
    """Of the alerts so far, which must all be about one thing."""
    assert len({alert["title"] for alert in webhook.received}) <= 1
    return [alert["type"] for alert in webhook.received]


def attempt(job, **settings):
    with suppress(ChecksFailedError):
        return run_job(job, **settings).status
    return "rejected"


@pytest.mark.parametrize("point", ["opening", "profile", "report"])
@pytest.mark.stack
def test_a_run_that_is_killed_every_night_alerts_at_the_next_start(job, webhook, point):
    for alerts in ([], ["failure"], ["failure"]):
        assert in_another_process(job, point, kill) == -signal.SIGKILL
        assert kinds(webhook) == alerts
    assert "killed" in webhook.received[0]["message"]
    run_job(job)
    assert kinds(webhook) == ["failure", "success"]


def test_a_dead_run_that_another_command_closed_still_alerts(job, shop, webhook, cli):
    in_another_process(job, "profile", kill)
    assert cli("runs", "prune", shop.url).status == 0
    run_job({**job, "report_dir": "on-another-host"})
    assert kinds(webhook) == ["failure", "success"]


def test_a_cancelled_run_alerts(job, webhook):
    def cancel():
        os.kill(os.getpid(), signal.SIGINT)

    with fault_at("profile", cancel), pytest.raises(KeyboardInterrupt):
        run_job(job)
    assert kinds(webhook) == ["failure"]


@pytest.mark.parametrize("limit", [0, 1])
def test_an_error_after_the_outcome_alerts(job, webhook, monkeypatch, limit):
    monkeypatch.setattr("mdcore_flows.steps.report.perform", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run_job({**job, "checks": {"max_missing": {"amount": limit}}})
    (alert,) = webhook.received
    assert "internal error" in alert["message"]
    assert ("above the limit" if limit == 0 else "tables were published") in alert["message"]


@pytest.mark.parametrize("broken", [{"table": "absent"}, {"where": "abs(-1 << 63) > id"}])
def test_a_failure_whose_alert_was_lost_is_told_at_the_next_start(job, webhook, broken):
    webhook.status = 500
    with pytest.raises((SourceError, WarehouseError)):
        run_job({**job, "source": job["source"] | broken})
    webhook.status = 200
    run_job(job)
    assert kinds(webhook) == ["failure", "success"]


@pytest.mark.parametrize("run", [run_job, lambda job: run_jobs([job])])
def test_a_prefect_api_that_is_down_alerts(job, webhook, unused_port, monkeypatch, run):
    from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    down = f"http://127.0.0.1:{unused_port}/api"
    settings = {PREFECT_API_URL: down, PREFECT_CLIENT_MAX_RETRIES: 0}
    with monkeypatch.context() as patch, temporary_settings(settings):
        patch.setenv("PREFECT_API_URL", down)
        for _ in range(2):
            with pytest.raises(WarehouseError, match="Prefect API"):
                run(job)
    run(job)
    assert kinds(webhook) == ["failure", "success"]


def test_a_scheduler_that_is_down_alerts_for_many_tables(
    make_warehouse, webhook, unused_port, monkeypatch
):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    shop = make_warehouse("postgresql")
    shop.add_orders()
    source = {"url": shop.url, "tables": ["orders"]}
    job = {"source": source, "monitor": True, "alerts": f"json://{webhook.address}"}
    for _ in range(2):
        (result,) = run_jobs([{**job, "cluster": f"tcp://127.0.0.1:{unused_port}"}])
        assert "Dask scheduler" in result.error
    run_jobs([job])
    assert kinds(webhook) == ["failure", "success"]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text + "timout: 60\n",
        lambda text: "checks: {min_rows: [\n" + text,
        lambda text: text.replace("alerts:", "alert:"),
        lambda text: text.replace("source:", "sauce:").replace("name: nightly", "name: []"),
    ],
)
def test_a_job_file_with_a_mistake_alerts(job, webhook, cli, spoil):
    text = yaml.safe_dump({**job, "monitor": True})
    Path("job.yaml").write_text(spoil(text))
    assert [cli("run", "job.yaml").status for _ in range(2)] == [2, 2]
    Path("job.yaml").write_text(text)
    assert cli("run", "job.yaml").status == 0
    assert kinds(webhook) == ["failure", "success"]


def test_a_broken_job_alerts_for_those_that_it_stops(job, webhook):
    with pytest.raises(InputError):
        run_jobs([job, {**job, "name": "other", "timout": 1}])
    titles = {alert["title"] for alert in webhook.received}
    assert titles == {"mdcore: nightly", "mdcore: the definition of other"}


@pytest.mark.parametrize("fault", ["the file is gone", "the API is down"])
def test_serve_alerts_for_a_fault_that_lasts(job, webhook, fault):
    path, text = Path("job.yaml"), yaml.safe_dump(job)
    path.write_text(text)
    served = ServedJob(path, load_job(path), print)
    if fault == "the file is gone":
        path.unlink()
    for share, alerts in ((0, []), (0.9, []), (1.1, ["failure"]), (3, ["failure"])):
        served.poll(None, fault != "the API is down", share * GRACE_SECONDS)
        assert kinds(webhook) == alerts
    path.write_text(text)
    served.poll(None, True, 4 * GRACE_SECONDS)
    assert kinds(webhook) == ["failure", "success"]


def test_a_warning_that_becomes_a_rejection_alerts_again(job, webhook):
    for severity in ("warn", "warn", "fail", "fail", "warn"):
        limit = {"amount": {"value": 0, "severity": severity}}
        attempt({**job, "monitor": True, "checks": {"max_missing": limit}})
    assert kinds(webhook) == ["warning", "failure", "warning"]


def test_each_of_two_limits_on_a_column_alerts(job, shop, webhook):
    limits = [
        {"type": "expect_column_values_to_not_be_null", "kwargs": {"column": "x", "mostly": share}}
        for share in (0.9, 0.5)
    ]
    Path("suite.json").write_text(json.dumps({"expectations": limits}))
    for gaps in (10, 30):
        shop.sql(f"UPDATE orders SET x = NULL WHERE id <= {gaps}")
        attempt({**job, "monitor": True, "checks": {"suites": "suite.json"}})
    assert ["mostly 0.5" in alert["message"] for alert in webhook.received] == [False, True]


def test_a_problem_that_returns_beside_another_alerts_again(job, webhook):
    for limit in (0, 1, 0):
        checks = {"max_missing": {"amount": limit, "region": 0}}
        attempt({**job, "monitor": True, "checks": checks})
    starts = [alert["message"].partition(" of ")[0] for alert in webhook.received]
    assert starts == ["20.0%", "Resolved: 20.0%", "20.0%"]


def test_a_start_and_its_end_have_one_title(job, shop, webhook):
    job = {**job, "destination": {"name": "clean"}, "source": job["source"] | {"table": "later"}}
    with pytest.raises(SourceError):
        run_job(job)
    shop.add_orders("later")
    run_job(job)
    assert kinds(webhook) == ["failure", "success"]


def test_a_fast_clock_changes_no_order(job, shop, webhook, cli):
    runs = [run_job({**job, "impute": {"method": "em", "seed": seed}}) for seed in (1, 2)]
    shop.sql("UPDATE mdcore_runs SET started_at = '2099-01-01 00:00:00' WHERE run_number = 1")
    assert cli("runs", "rollback", shop.url, "--json").json["run_id"] == runs[0].run_id
    for limit in (0, 0, 1):
        attempt({**job, "checks": {"max_missing": {"amount": limit}}})
    assert kinds(webhook) == ["failure", "success"]


def test_drift_that_nobody_accepted_stays_open(job, shop, webhook):
    shop.add_orders("many", rows=400)
    job = {**job, "monitor": True, "source": job["source"] | {"table": "many"}}
    assert [attempt(job) for _ in range(3)] == ["checked"] * 3
    shop.sql("UPDATE many SET amount = NULL WHERE id > 40")
    assert attempt(job) == "rejected"
    # Copies of that run stand for a thousand more.
    counting = "WITH RECURSIVE k(n) AS (SELECT 5 UNION ALL SELECT n + 1 FROM k WHERE n < 1005) "
    drifted = shop.one("SELECT run_id FROM mdcore_runs WHERE run_number = 4")
    changed = {"run_id": "'copy' || n", "run_number": "n", "pruned_at": "started_at"}
    for table in ("mdcore_runs", "mdcore_run_results"):
        values = ", ".join(changed.get(name, name) for name in shop.columns(table))
        copies = f"SELECT {values} FROM {table}, k WHERE run_id = '{drifted}'"
        shop.sql(f"{counting} INSERT INTO {table} {copies}")
    assert (attempt(job), kinds(webhook)) == ("rejected", ["failure"])


@pytest.mark.parametrize("lines", [["Größe " * 30] * 12, ["ä" * 5000]])
@pytest.mark.parametrize("limit", [32_768, 300])
def test_a_message_is_cut_to_its_services_limit(webhook, monkeypatch, lines, limit):
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.body_maxlen", limit)
    alert = AlertOptions(url=f"json://{webhook.address}")
    assert deliver(alert, "t" * 500, lines, ["Report: here.html"], "failure") is None
    (sent,) = webhook.received
    assert len(f"{sent['title']}\r\n{sent['message']}".encode()) <= min(limit, 1024)
    assert sent["message"].startswith(lines[0][:20])
    assert sent["message"].endswith(
        "more are in the report.\n" * (len(lines) > 1) + "Report: here.html"
    )
