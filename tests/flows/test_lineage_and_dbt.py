"""What other tools are told of a run: OpenLineage events, and dbt's sources."""

import json
import logging
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import yaml

from mdcore_connectors.databases.spelling import Spelling
from mdcore_connectors.location import locate
from mdcore_connectors.sql import Name
from mdcore_flows import Job
from mdcore_flows.integrations import lineage
from mdcore_flows.integrations.dbt import write_dbt_sources
from mdcore_flows.integrations.lineage import dataset_name
from mdcore_flows.results.run_result import RunResult

SECRET = "k3y-of-the-catalogue"


@pytest.fixture
def emit(monkeypatch, tmp_path):
    """Sends one event with these OPENLINEAGE_ variables, and none of the developer's settings."""
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in [name for name in os.environ if name.startswith("OPENLINEAGE")]:
        monkeypatch.delenv(name)

    def emit(url=None, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"OPENLINEAGE_{name}", value)
        job = Job.model_validate({"source": "a.csv", "lineage": {"url": url}})
        result, before = RunResult("r1", "running", "a", "a.csv", "b.duckdb"), dict(os.environ)
        events = lineage.emit_lineage(job, result, ("file", "a.csv"), locate("b.duckdb"))
        assert dict(os.environ) == before
        return events

    return emit


@pytest.fixture
def server(webhook):
    """The webhook, which also keeps each request's path and key."""

    class Recording(webhook.RequestHandlerClass):
        def do_POST(self):  # noqa: N802
            webhook.requests.append((self.path, self.headers["Authorization"]))
            super().do_POST()

    webhook.RequestHandlerClass, webhook.requests = Recording, []
    webhook.url = f"http://{webhook.address}"
    return webhook


@pytest.mark.parametrize(
    ("path", "variables", "posted_to"),
    [
        ("", {}, "/api/v1/lineage"),
        ("/team/a", {}, "/team/a/api/v1/lineage"),
        ("/api", {}, "/api/v1/lineage"),
        ("/team/api/v1/lineage", {}, "/team/api/v1/lineage"),
        ("/team", {"ENDPOINT": "events"}, "/team/events"),
    ],
)
def test_the_urls_path_the_endpoint_and_the_key(emit, server, path, variables, posted_to):
    assert emit(server.url + path, API_KEY=SECRET, **variables) == []
    assert emit(URL=server.url + path) == []
    assert server.requests == [(posted_to, f"Bearer {SECRET}")] * 2


def test_nothing_is_sent_unless_it_is_wanted(emit, server):
    Path("openlineage.yml").write_text("tags: {job: {team: data}}")
    assert emit() == []
    assert emit(server.url, URL=server.url, DISABLED=" True") == []
    assert server.requests == []


def test_the_clients_file_and_variables_and_their_order(emit, server):
    auth = {"type": "api_key", "apiKey": SECRET}
    config = {"transport": {"type": "http", "url": server.url, "endpoint": "file", "auth": auth}}
    assert emit(_TRANSPORT__TYPE="file", _TRANSPORT__LOG_FILE_PATH="sent") == []
    assert [json.loads(p.read_text())["eventType"] for p in Path().glob("sent*")] == ["START"]
    Path("openlineage.yml").write_text(yaml.dump({**config, "tags": {"job": {"team": "data"}}}))
    assert emit(URL=f"{server.url}/variable") == emit(f"{server.url}/job") == []
    assert server.requests == [("/file", f"Bearer {SECRET}"), ("/job/api/v1/lineage", None)]
    assert server.received[1]["job"]["facets"]["tags"]["tags"][0]["value"] == "data"


@pytest.mark.parametrize(
    "config",
    [
        "transport: {type: http, url: 'URL', auth: {type: api_key, apiKey: SECRET}}",
        "transport: {type: async_http, url: 'URL/SECRET'}",
        "transport: {type: composite, transports: [{type: http, url: 'URL/SECRET/'}]}",
        "transport: {type: http, url: SECRET}",
        "transport: {type: SECRET}",
        "transport: {apiKey: SECRET",
        "[SECRET]",
    ],
)
def test_a_failure_is_a_warning_that_shows_no_secret(emit, server, config, caplog, capfd):
    caplog.set_level(logging.DEBUG, "openlineage")
    server.status = 403
    Path("own.yml").write_text(config.replace("URL", server.url).replace("SECRET", SECRET))
    (event,) = emit(CONFIG="own.yml")
    assert (event.code, event.severity) == ("lineage_not_delivered", "warning")
    assert SECRET not in event.message + caplog.text + "".join(capfd.readouterr())


def test_a_missing_file_or_variable_and_a_silent_server_are_warnings(emit, monkeypatch):
    assert "no transport" in emit(CONFIG="gone.yml")[0].message
    assert "InputError" in emit("${MDCORE_TEST_UNSET}")[0].message
    monkeypatch.setattr(lineage, "_MOST_SECONDS", 0.2)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert "no answer" in emit(f"http://127.0.0.1:{silent.getsockname()[1]}")[0].message


def publish(name, m=1, schema="shop"):
    views = [Name(schema, f"{name}_imp_{k}") for k in [*range(1, m + 1), "long"]]
    return write_dbt_sources(Path("sources.yml"), views)


def dbt_names():
    sources = yaml.safe_load(Path("sources.yml").read_text())["sources"]
    names = {
        (source["schema"], table["identifier"]): f"{source['name']}.{table['name']}"
        for source in sources
        for table in source["tables"]
    }
    assert len(set(names.values())) == len(names)
    assert len({source["name"] for source in sources}) == len(sources)
    return names


def test_names_that_differ_in_punctuation_stay_apart_and_never_change():
    assert publish("line-items") == []
    (note,) = publish("line_items", m=2)
    publish("line-items", schema="eu-shop")
    publish("line-items", schema="eu_shop")
    first = dbt_names()
    assert len(first) == 9
    assert first["shop", "line-items_imp_1"] == "mdcore_shop.line_items_imp_1"
    assert first["eu-shop", "line-items_imp_1"] == "mdcore_eu_shop.line_items_imp_1"
    assert first["shop", "line_items_imp_long"] in note.message
    publish("line_items", m=1)
    publish("line-items", m=2)
    del first["shop", "line_items_imp_2"]
    assert dbt_names() == first | {("shop", "line-items_imp_2"): "mdcore_shop.line_items_imp_2"}


def test_jobs_that_write_at_once_lose_nothing():
    with ThreadPoolExecutor(8) as pool:
        assert not any(pool.map(publish, [f"t{n}" for n in range(8)]))
    assert len(dbt_names()) == 16


@pytest.mark.parametrize(
    ("url", "table", "namespace", "name"),
    [
        ("trino://ann@hub:8080/lake/shop", "shop.t", "trino://hub:8080", "lake.shop.t"),
        ("trino://ann@hub:8080/lake/shop", "hive.raw.t", "trino://hub:8080", "hive.raw.t"),
        ("snowflake://ann@org-main/db/shop", "shop.t", "snowflake://org-main", "DB.SHOP.T"),
        ("bigquery://project/shop", "shop.t", "bigquery", "project.shop.t"),
    ],
)
def test_a_table_of_a_catalog_has_its_whole_name(url, table, namespace, name):
    assert dataset_name(locate(url), table) == (namespace, name)


def test_dbt_does_not_quote_a_name_that_the_warehouse_has_in_upper_case():
    for stem in ("orders", "net sales"):
        views = [Name("shop", f"{stem}_imp_{ending}") for ending in (1, "long")]
        write_dbt_sources(Path("sources.yml"), views, Spelling(folds_to_upper=True).stored_name)
    (source,) = yaml.safe_load(Path("sources.yml").read_text())["sources"]
    assert source["quoting"] == {"schema": False, "identifier": True}
    unquoted = [
        t["identifier"] for t in source["tables"] if t.get("quoting") == {"identifier": False}
    ]
    assert unquoted == ["orders_imp_1", "orders_imp_long"]
