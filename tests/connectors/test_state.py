"""`state`: the ledger and the locks in another database than the tables."""

import math
from pathlib import Path

import pytest
import sqlalchemy as sa
import yaml

from mdcore_connectors import SourceError, WarehouseError
from mdcore_connectors.databases import alchemy
from mdcore_flows import run_job
from tests.connectors.format_1_fixtures import restore
from tests.connectors.test_contract import assert_completed
from tests.samples import codes
from tests.steps import before_step

pytestmark = pytest.mark.slow


def with_orders(warehouse):
    warehouse.add_orders()
    return warehouse


@pytest.mark.parametrize(("kind", "holder"), [("pond", "postgresql"), ("postgresql", "duckdb")])
def test_the_destination_gets_no_ledger_and_the_commands_find_it(kind, holder, make_warehouse, cli):
    shop, state = with_orders(make_warehouse(kind)), make_warehouse(holder)
    runs = [run_job(shop.job(seed=seed) | {"state": state.url}) for seed in (1, 2, 2)]
    assert state.statuses() == ["published", "published", "skipped"]
    assert not [name for name in shop.objects() if name.startswith("mdcore_")]
    assert_completed(shop, "orders_imp_2")
    assert "--state" in cli("runs", "list", shop.url).err
    assert cli("runs", "rollback", shop.url, "--state", state.url).status == 0
    assert shop.shown_run() == runs[0].run_id
    Path("job.yaml").write_text(yaml.safe_dump(shop.job() | {"state": {"url": state.url}}))
    assert cli("runs", "show", "job.yaml", "--json").json["run_id"] == runs[0].run_id
    with pytest.raises(SourceError, match="Give the job the `state` that published it"):
        run_job(shop.job())


def test_two_destinations_share_a_state_and_keep_their_own_runs(make_warehouse, cli):
    shops, state = [with_orders(make_warehouse("sqlite")) for _ in "ab"], make_warehouse("duckdb")
    more = {"name": "nightly", "state": state.url, "retention": {"good_runs": 1}}
    runs = [run_job(shop.job() | more).run_id for shop in shops]
    for shop, run_id in zip(shops, runs, strict=True):
        listed = cli("runs", "list", shop.url, "--state", state.url, "--json").json["runs"]
        assert [(run["run_id"], run["kept"]) for run in listed] == [(run_id, True)]


def test_a_job_that_gains_a_state_keeps_its_history_and_its_fills(make_warehouse, cli):
    shop, state = with_orders(make_warehouse("duckdb")), make_warehouse("postgresql")
    job = shop.job(key="id", seed=None) | {"incremental": True}
    run_job(job)
    shop.sql("DELETE FROM orders WHERE id = 1")
    run_job(job)
    before = shop.sql("SELECT * FROM orders_imp_1 WHERE id > 2 ORDER BY id")
    shop.sql("DELETE FROM orders WHERE id = 2")
    result = run_job(job | {"state": state.url})
    assert (("ledger_moved", None) in codes(result), result.changes.refit_reason) == (True, None)
    assert shop.sql("SELECT * FROM orders_imp_1 ORDER BY id") == before
    assert state.sql("SELECT run_number FROM mdcore_runs ORDER BY 1") == [(1,), (2,), (3,)]
    assert cli("runs", "rollback", shop.url, "--state", state.url).status == 0
    assert shop.one("SELECT count(*) FROM orders_imp_1") == 39


@pytest.mark.long
def test_the_history_of_format_1_comes_along(make_warehouse, cli):
    stored, state = restore(make_warehouse("sqlite")), make_warehouse("duckdb")
    before, shown = stored.statuses(), stored.shown_run()
    run_job(stored.job() | {"name": "nightly", "state": state.url})
    assert state.statuses() == [*before, "published"]
    assert cli("runs", "rollback", stored.url, shown, "--state", state.url).status == 0


@pytest.mark.parametrize("idle_seconds", [0, math.inf], ids=["cut while idle", "cut in use"])
def test_a_run_whose_lock_in_the_state_was_taken_over_writes_no_more(
    idle_seconds, make_warehouse, monkeypatch
):
    # Left to the clock, the speed of the winner would decide how the loser learns of the cut.
    monkeypatch.setattr(alchemy, "_IDLE_SECONDS", idle_seconds)
    shop, state = with_orders(make_warehouse("pond")), make_warehouse("postgresql")
    job, winners = shop.job() | {"state": state.url}, []

    def be_overtaken(run):
        if not winners:
            winners.append(None)
            state.cut_connection()
            winners[0] = run_job(job)
            tables = run.publication.destination.tables(run.recorder.row)
            before = shop.objects()
            if idle_seconds:
                with pytest.raises(WarehouseError, match="was lost") as cut:
                    tables.create_imputations()
                assert cut.value.transient  # So a job would try again, as the next lines do.
            with pytest.raises(WarehouseError, match="lost its lock"):
                tables.create_imputations()
            assert shop.objects() == before

    with before_step("impute", be_overtaken), pytest.raises(WarehouseError, match="lost its lock"):
        run_job(job)
    assert (shop.shown_run(), state.statuses()) == (winners[0].run_id, ["failed", "published"])


def test_its_password_is_not_stored_and_a_folder_is_no_state(make_warehouse, cli):
    shop, state = with_orders(make_warehouse("sqlite")), make_warehouse("postgresql")
    url = sa.make_url(state.url).set(password="hunter22").render_as_string(False)
    result = run_job(shop.job() | {"state": url})
    stored = str(state.sql("SELECT * FROM mdcore_runs")) + Path(result.report).read_text()
    assert ":***@" in stored
    assert "hunter22" not in stored
    refused = cli("impute", shop.url, "--table", "orders", "--state", "out/")
    assert (refused.status, "is not a database" in refused.err) == (2, True)
