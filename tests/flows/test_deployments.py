"""The Compose stack's own commands, run as processes, and `mdcore serve`."""

import re
import shutil
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import sqlalchemy as sa
import yaml

from mdcore_flows.job.job_file import load_job
from tests.processes import free_port, running, wait_until
from tests.samples import mixed

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "infra/compose.yaml").read_text())
DEPLOYMENTS = yaml.safe_load((ROOT / "deployments/prefect.yaml").read_text())["deployments"]
EVERY_FEW_SECONDS = "* * * * * */10"


def test_the_stack_has_no_default_password_and_no_open_port():
    text = (ROOT / "infra/compose.yaml").read_text()
    assert all(form == ":?" for form in re.findall(r"\$\{\w*PASSWORD(..)", text))
    for name, service in COMPOSE["services"].items():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert "healthcheck" in service or name in ("register", "dask-worker")
    dockerfile = (ROOT / "infra/Dockerfile").read_text()
    assert re.findall(r"(?m)^USER (.*)", dockerfile) == ["mdcore"]
    for sources in re.findall(r"(?m)^COPY (?:--\S+ )?(.*) \S+$", dockerfile):
        assert all((ROOT / source).exists() for source in sources.split())


@pytest.mark.parametrize("deployment", DEPLOYMENTS, ids=lambda deployment: deployment["name"])
def test_a_deployment_has_its_jobs_schedule(deployment):
    job = load_job(ROOT / "deployments/jobs" / f"{deployment['name']}.yaml")
    assert deployment["schedules"] == [job.schedule.model_dump()]


@pytest.mark.stack
def test_a_schedule_fires_on_a_worker_and_no_password_is_kept(make_warehouse):
    shop, prefect_db, port = make_warehouse("postgresql"), make_warehouse("postgresql"), free_port()
    shop.sql((ROOT / "infra/warehouse.sql").read_text())
    url = sa.make_url(shop.url)
    url = url.set(password=url.password or "warehouse-hunter2")
    folder = Path(shutil.copytree(ROOT / "deployments", "deployments")).resolve()
    definitions = (folder / "prefect.yaml").read_text()
    (folder / "prefect.yaml").write_text(definitions.replace("0 5 * * *", EVERY_FEW_SECONDS))
    api, services = f"http://127.0.0.1:{port}/api", COMPOSE["services"]
    server = {
        "PREFECT_HOME": str(Path("home").resolve()),
        "PREFECT_SERVER_API_AUTH_STRING": "admin:login-hunter2",
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": prefect_db.url.replace(
            "postgresql", "postgresql+asyncpg", 1
        ),
        "PREFECT_SERVER_UI_API_URL": api,
    }
    client = {
        "PREFECT_API_URL": api,
        "PREFECT_API_AUTH_STRING": "admin:login-hunter2",
        "WAREHOUSE_URL": url.render_as_string(hide_password=False),
        "ALERT_URL": "",
    }
    assert set(server) > set(services["server"]["environment"])
    assert set(client) == set(services["worker"]["environment"])
    client |= {
        "MDCORE_DEPLOYMENTS": str(folder),
        "PREFECT_WORKER_QUERY_SECONDS": "2",
        "PREFECT_WORKER_WEBSERVER_HOST": "127.0.0.1",
        "PREFECT_WORKER_WEBSERVER_PORT": str(health_port := free_port()),
    }

    def local(words):
        ours = {"0.0.0.0": "127.0.0.1", "4200": str(port), "8080": str(health_port)}
        return [
            re.sub(r"0\.0\.0\.0|4200|8080", lambda found: ours[found[0]], word) for word in words
        ]

    def is_healthy(service):
        with running("health", local(services[service]["healthcheck"]["test"][1:]), {}) as check:
            return check.wait() == 0

    def post(path, **body):
        return httpx.post(
            f"{api}/{path}", json=body, auth=("admin", "login-hunter2"), trust_env=False, timeout=60
        ).json()

    def completed(deployment):
        done = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
        return post(
            "flow_runs/filter",
            deployments={"name": {"any_": [deployment]}},
            flow_runs=done,
            sort="START_TIME_ASC",
        )

    with ExitStack() as stack:
        stack.enter_context(running("server", local(services["server"]["command"]), server))
        wait_until(lambda: is_healthy("server"))
        assert httpx.post(f"{api}/flows/filter", trust_env=False).status_code == 401
        with running("register", services["register"]["command"], client, folder) as register:
            assert register.wait() == 0, Path("register.log").read_text()
        stack.enter_context(running("worker", services["worker"]["command"], client, folder))
        ids = {deployment["name"]: deployment["id"] for deployment in post("deployments/filter")}
        wait_until(
            lambda: post("flow_runs/filter", flow_runs={"state": {"type": {"any_": ["RUNNING"]}}})
        )
        post(f"deployments/{ids['orders']}/pause_deployment")
        for name in ("watch-customers", "all-sales"):
            post(f"deployments/{ids[name]}/create_flow_run")
        runs = {name: wait_until(lambda name=name: completed(name))[0] for name in ids}
        assert {run["state_type"] for run in runs.values()} == {"COMPLETED"}, Path(
            "worker.log"
        ).read_text()
        assert runs["orders"]["auto_scheduled"]
        assert runs["orders"]["name"].startswith("orders 20")
        assert is_healthy("worker")
        artifacts = post("artifacts/filter", flow_runs={"id": {"any_": [runs["orders"]["id"]]}})
    assert {a["key"] for a in artifacts} == {
        f"mdcore-orders-{part}" for part in ("summary", "checks", "estimates")
    }
    assert shop.sql("SELECT count(revenue), min(discount) >= 0 FROM analytics.orders_imp_5") == [
        (2000, True)
    ]
    assert shop.one("SELECT count(income) FROM weekly.customers_imp_long") == 2500
    stored = [
        str(prefect_db.sql(f'SELECT t::text FROM "{table}" t')) for table in prefect_db.objects()
    ]
    assert any("sales.orders" in text or "orders_imp_1" in text for text in stored)
    for text in [*stored, *(log.read_text() for log in Path().glob("*.log"))]:
        assert url.password not in text


@pytest.mark.stack
def test_serve_starts_a_server_with_its_ui_and_follows_its_job_file():
    def wait_for_line(line):
        return wait_until(lambda: re.search(f"(?m)^{line}$", Path("serve.log").read_text()))

    def schedules():
        (deployment,) = httpx.post(f"{api}/deployments/filter", json={}, trust_env=False).json()
        return [each["schedule"]["cron"] for each in deployment["schedules"]]

    mixed().write_parquet("orders.parquet")
    job = "source: orders.parquet\nimpute: {method: mean, m: 1}\n"
    Path("job.yaml").write_text(job + 'monitor: true\nschedule: "0 0 29 2 *"\n')
    command = ["mdcore", "serve", "job.yaml", "--port", str(port := free_port())]
    api = f"http://127.0.0.1:{port}/api"
    with running("serve", command, {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}) as process:
        try:
            wait_for_line("Waiting for scheduled runs.")
            Path("job.yaml").write_text(job + f'schedule: "{EVERY_FEW_SECONDS}"\n')
            assert Path(wait_for_line(r"job 20[-\d :]+: published\. (.*\.html)")[1]).exists()
            assert schedules() == [EVERY_FEW_SECONDS]
            Path("job.yaml").write_text(job)
            wait_for_line("job: no schedule.*")
            assert schedules() == []
            assert (
                "<title>Prefect"
                in httpx.get(
                    f"http://127.0.0.1:{port}/", trust_env=False, follow_redirects=True
                ).text
            )
        finally:
            process.terminate()
            process.wait(90)
    assert f"http://127.0.0.1:{port}" in Path("serve.log").read_text()
    with pytest.raises(httpx.ConnectError):
        httpx.get(f"http://127.0.0.1:{port}/", trust_env=False)
