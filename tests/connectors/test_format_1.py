"""What format 1 stored must open, whole, in every later version."""

from contextlib import closing
from pathlib import Path

import pytest

from mdcore_flows import run_job


@pytest.fixture(params=["sqlite", "postgresql"])
def stored(request, make_warehouse):
    warehouse = make_warehouse(request.param)
    script = (Path(__file__).parent / "format_1" / f"{request.param}.sql").read_text("utf-8")
    with closing(warehouse.connect()) as connection:
        getattr(connection, "executescript", connection.execute)(script)
    return warehouse


def test_it_can_be_read_pooled_rolled_back_and_added_to(stored, cli):
    newer, older = (run["run_id"] for run in cli("runs", "list", stored.url, "--json").json["runs"])
    for run_id, method in ((newer, "mice"), (older, "hotdeck")):
        shown = cli("runs", "show", stored.url, run_id, "--json").json
        assert (shown["method"], shown["format_version"]) == (method, 1)
        assert [column["filled"] for column in shown["columns"]] == [0, 0, 4, 2]
        assert cli("runs", "rollback", stored.url, run_id).status == 0
        assert stored.shown_run() == run_id
        means = {t["term"]: t["estimate"] for t in cli("pool", stored.url, "--json").json["terms"]}
        in_sql = float(stored.one("SELECT avg(amount) FROM orders_imp_long"))
        assert means["amount"] == pytest.approx(in_sql)
    assert run_job({**stored.job(seed=3), "name": "nightly"}).run_id == stored.shown_run()
    assert len(stored.stored_runs()) == 3
