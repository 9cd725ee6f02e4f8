"""Skipping, retention, rollback, repeating and the stored format."""

import pytest

from mdcore_connectors import SourceError
from mdcore_connectors.storage import ledger_format, migrations
from mdcore_flows import ChecksFailedError, run_job

pytestmark = pytest.mark.slow


def test_an_unchanged_run_is_skipped_unless_forced(shop):
    job = shop.job(seed=None)
    first = run_job(job)
    shop.sql(
        "CREATE TABLE copy AS SELECT * FROM orders",
        "DELETE FROM orders",
        "INSERT INTO orders SELECT * FROM copy ORDER BY id DESC",
    )
    skipped = run_job(job)
    assert (skipped.status, skipped.tables, skipped.report) == (
        "skipped",
        first.tables,
        first.report,
    )
    assert shop.stored_runs() == {first.run_id}
    run_job(job, force=True)
    shop.sql("UPDATE orders SET x = x + 0.000001 WHERE id = 3")
    run_job(job)
    shop.sql("DROP VIEW orders_imp_1")
    run_job(job)
    run_job(shop.job(m=3, seed=None))
    assert shop.statuses() == ["published", "skipped", *["published"] * 4]


def test_retention_rollback_and_prune(shop, cli):
    def reject():
        with pytest.raises(ChecksFailedError) as caught:
            run_job({**shop.job(), "checks": {"max_missing": {"amount": 0}}})
        return caught.value.result.run_id

    good = [run_job(shop.job(m=3 if seed == 2 else 2, seed=seed)).run_id for seed in range(4)]
    bad = [reject(), reject()]
    assert shop.stored_runs() == {*good[1:], bad[1]}
    listed = cli("runs", "list", shop.url, "--json").json["runs"]
    assert [run["run_id"] for run in listed] == [*good, *bad][::-1]
    assert [run["run_id"] for run in listed if run["current"]] == [good[3]]

    assert cli("runs", "rollback", shop.url).status == 0
    assert (shop.shown_run(), shop.one("SELECT count(*) FROM orders_imp_3")) == (good[2], 40)
    for refused, why in ((good[0], "pruned"), (bad[1], "never published"), ("nope", "no run")):
        outcome = cli("runs", "rollback", shop.url, refused)
        assert (outcome.status, why in outcome.err) == (2, True)

    pruned = cli("runs", "prune", shop.url, "--good-runs", 1, "--failed-runs", 0, "--json").json
    assert set(pruned["pruned"]) == {good[1], bad[1]}
    assert shop.stored_runs() == {good[2], good[3]}
    assert len(shop.statuses()) == 6
    assert cli("runs", "show", shop.url, good[0], "--json").json["columns"][2]["filled"] == 8
    assert "above the limit" in cli("runs", "show", shop.url, bad[0]).out


def test_a_run_repeats_from_its_snapshot_and_ledger_row(shop, cli):
    result = run_job({"source": shop.job()["source"], "analyses": ["amount ~ x"]})
    shop.sql("DROP TABLE orders")
    repeated = cli("runs", "repeat", shop.url, "--json")
    assert (repeated.status, repeated.json["fills"], repeated.json["different"]) == (0, 65, 0)
    pooled = cli("pool", shop.url, "amount ~ x", "--json").json
    assert pooled["terms"] == result.to_dict()["analyses"][1]["terms"]


def test_a_newer_format_is_refused_and_an_older_one_migrated(shop, cli, monkeypatch):
    run_job(shop.job())
    current, migrated = ledger_format.FORMAT_VERSION, []
    with monkeypatch.context() as newer:
        for module in (ledger_format, migrations):
            newer.setattr(module, "FORMAT_VERSION", current + 1)
        newer.setitem(migrations.MIGRATIONS, current, lambda *_: migrated.append(current))
        for seed in (2, 3):
            run_job(shop.job(seed=seed))
    assert migrated == [current]
    with pytest.raises(SourceError, match=f"has format {current + 1}.*Upgrade mdcore"):
        run_job(shop.job(seed=4))
    assert "Upgrade mdcore" in cli("runs", "list", shop.url).err
    assert len(shop.statuses()) == 3


def test_without_a_key_rows_are_numbered_as_they_are_read(shop):
    run_job(shop.job())
    numbered = shop.sql("SELECT _row, id FROM orders_imp_long WHERE _imp = 1 ORDER BY 1")
    assert numbered == [(i, i) for i in range(1, 41)]


@pytest.mark.parametrize(
    "query",
    [
        "SELECT * FROM sorted",
        "SELECT * FROM orders ORDER BY x DESC LIMIT 100",
        "SELECT a.* FROM orders a JOIN orders b ON a.id = 41 - b.id",
        "SELECT * FROM orders UNION SELECT * FROM orders",
        "SELECT id, max(x) AS x, max(amount) AS amount FROM orders GROUP BY id",
        "SELECT id, rank() OVER (ORDER BY x) AS place, amount FROM orders",
    ],
)
@pytest.mark.warehouses
def test_mariadb_numbers_each_row_of_any_query_once(make_warehouse, query):
    shop = make_warehouse("mariadb")
    shop.add_orders()
    shop.sql("CREATE VIEW sorted AS SELECT * FROM orders ORDER BY x DESC")
    run_job(shop.job(query=query, destination={"name": "orders"}))
    numbers = shop.sql("SELECT _row FROM orders_imp_long WHERE _imp = 1 ORDER BY 1")
    assert numbers == [(i,) for i in range(1, 41)]
