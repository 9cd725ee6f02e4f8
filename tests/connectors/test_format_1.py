"""What format 1 stored must open, whole, in every later version."""

import json
from pathlib import Path

import polars as pl
import pytest

from mdcore_flows import run_job
from tests.connectors.format_1_fixtures import restore, restore_folder

pytestmark = pytest.mark.slow


def published_runs(cli, url):
    runs = cli("runs", "list", url, "--json").json["runs"]
    return [run["run_id"] for run in runs if run["status"] == "published"]


def pooled_amount(cli, url):
    terms = cli("pool", url, "--json").json["terms"]
    return next(term["estimate"] for term in terms if term["term"] == "amount")


@pytest.mark.parametrize("kind", ["duckdb", "sqlite", "postgresql", "mariadb"])
def test_it_can_be_read_pooled_rolled_back_and_added_to(kind, make_warehouse, cli):
    stored = restore(make_warehouse(kind))
    newer, older = published_runs(cli, stored.url)
    for run_id, method in ((newer, "mice"), (older, "hotdeck")):
        shown = cli("runs", "show", stored.url, run_id, "--json").json
        assert (shown["method"], shown["format_version"]) == (method, 1)
        assert [column["filled"] for column in shown["columns"]] == [0, 0, 4, 2]
        assert cli("runs", "rollback", stored.url, run_id).status == 0
        assert stored.shown_run() == run_id
        in_sql = float(stored.one("SELECT avg(amount) FROM orders_imp_long"))
        assert pooled_amount(cli, stored.url) == pytest.approx(in_sql)
    added = run_job({**stored.job(seed=3), "name": "nightly"}).run_id
    assert added == stored.shown_run()
    assert stored.stored_runs() >= {added, newer, older}


def test_a_folder_can_be_pooled_rolled_back_and_added_to(cli):
    def exported():
        long = pl.read_parquet("out/orders_imp_long.parquet")
        provenance = json.loads(Path("out/orders_provenance.json").read_text("utf-8"))
        assert long["_run_id"].unique().to_list() == [provenance["run_id"]]
        assert pooled_amount(cli, "out") == pytest.approx(long["amount"].mean())
        return provenance["run_id"], long

    restore_folder()
    newer, older = published_runs(cli, "out")
    shown, as_released = exported()
    assert shown == newer
    assert cli("runs", "rollback", "out").status == 0
    assert exported()[0] == older
    assert cli("runs", "rollback", "out", newer).status == 0
    assert exported()[1].equals(as_released)
    job = {"name": "nightly", "source": "orders.csv", "destination": {"url": "out/"}}
    assert run_job({**job, "impute": {"method": "em"}}).run_id == exported()[0]
