"""From format 1 to format 2."""

import json
import signal
from contextlib import suppress
from pathlib import Path

import pytest
import sqlalchemy as sa

from mdcore_connectors.storage.publication import Destination
from mdcore_flows import ChecksFailedError, run_job
from tests.connectors.format_1_fixtures import TOKEN, restore, restore_folder
from tests.connectors.sabotage import exit_code_of, migrate
from tests.warehouses import MYSQL_FAMILY, Warehouse

pytestmark = pytest.mark.slow

KEYS = {
    "mdcore_format": ["format_version"],
    "mdcore_runs": ["run_id"],
    "mdcore_run_columns": ["run_id", "position"],
    "mdcore_run_events": ["run_id", "step", "position"],
    "mdcore_run_results": ["run_id", "step", "position"],
}


def runs_as_read(warehouse):
    with warehouse.open(read_only=True) as db:
        return Destination(db, db.default_schema).ledger.runs()


def primary_keys(warehouse):
    if warehouse.kind == "sqlite":
        query = (
            "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c "
            "WHERE t.type = 'table' AND pk ORDER BY pk"
        )
    else:
        query = (
            "SELECT table_name, column_name FROM information_schema.key_column_usage "
            + "WHERE table_schema = DATABASE() " * (warehouse.kind in MYSQL_FAMILY)
            + "ORDER BY ordinal_position"
        )
    found = warehouse.sql(query)
    return {table: [name for holder, name in found if holder == table] for table in KEYS}


def contents(warehouse):
    """All that a migration must leave as it was."""
    found = {}
    for table in set(KEYS) - {"mdcore_format"}:
        changed = ("job", "run_number", "deduced", "destination")
        names = [name for name in warehouse.columns(table) if name not in changed]
        listed = ", ".join(f'"{name}"' for name in names)
        found[table] = sorted(warehouse.sql(f"SELECT {listed} FROM {table}"), key=repr)
    jobs = warehouse.sql("SELECT job FROM mdcore_runs ORDER BY run_id")
    return found, [json.loads(job.replace(TOKEN, "***")) for (job,) in jobs]


def assert_migrated(warehouse, before):
    assert warehouse.sql("SELECT * FROM mdcore_format") == [(2,)]
    assert primary_keys(warehouse) == KEYS
    assert contents(warehouse) == before
    assert warehouse.one("SELECT count(deduced) FROM mdcore_run_columns") == 0
    numbers = warehouse.sql("SELECT run_number FROM mdcore_runs ORDER BY started_at")
    assert numbers == [(number,) for number in range(1, len(numbers) + 1)]
    assert TOKEN not in str(warehouse.sql("SELECT * FROM mdcore_runs"))


@pytest.mark.stack
def test_a_kill_before_any_statement_loses_nothing(warehouse):
    """Each process gets one statement further than the last, until one finishes."""
    before = contents(restore(warehouse))
    warehouse.sql("CREATE VIEW my_runs AS SELECT run_id, status FROM mdcore_runs")
    runs, shape = runs_as_read(warehouse), None
    kills, statement = 0, 1
    while exit_code := exit_code_of(migrate, warehouse.url, statement):
        assert exit_code == -signal.SIGKILL
        assert runs_as_read(warehouse) == runs
        # A step that is done is not repeated, so the count starts again after it.
        earlier, shape = shape, (primary_keys(warehouse), [*map(warehouse.columns, KEYS)])
        kills, statement = kills + 1, 2 if shape != earlier else statement + 1
    assert kills >= 8
    assert_migrated(warehouse, before)
    assert len(warehouse.sql("SELECT * FROM my_runs")) == len(runs)
    assert run_job({**warehouse.job(), "name": "nightly"}).run_id == warehouse.shown_run()


def test_a_new_ledger_has_the_same_keys(shop):
    run_job(shop.job())
    assert primary_keys(shop) == KEYS


def test_the_generic_path_migrates(make_warehouse):
    sa.dialects.registry.register("other", "sqlalchemy.dialects.postgresql.psycopg", "dialect")
    real = restore(make_warehouse("postgresql"))
    before = contents(real)
    migrate(real.url.replace("postgresql", "other", 1))
    real.sql("DROP TABLE mdcore_leases")
    assert_migrated(real, before)


def test_sqlite_keeps_a_users_index_and_trigger(make_warehouse):
    stored = restore(make_warehouse("sqlite"))
    stored.sql(
        "CREATE INDEX mine ON mdcore_runs (status)",
        "CREATE TABLE seen (note TEXT)",
        "CREATE TRIGGER noting AFTER INSERT ON mdcore_runs BEGIN "
        "INSERT INTO seen VALUES (':new ' || NEW.name); END",
    )
    run_job({**stored.job(), "name": "nightly"})
    assert stored.sql("SELECT * FROM seen") == [(":new orders",)]
    assert stored.one("SELECT tbl_name FROM sqlite_master WHERE name = 'mine'") == "mdcore_runs"


@pytest.mark.parametrize("has_old_ledger", [False, True])
def test_a_database_that_replicates_every_table_takes_the_ledger(make_warehouse, has_old_ledger):
    shop = make_warehouse("postgresql")
    restore(shop) if has_old_ledger else shop.add_orders()
    shop.sql("CREATE PUBLICATION everything FOR ALL TABLES")
    assert run_job({**shop.job(), "name": "nightly"}).run_id == shop.shown_run()


def test_an_old_secret_is_not_shown_and_leaves_a_folder(cli):
    ledger, provenance = restore_folder(), Path("out/orders_provenance.json")
    before = contents(ledger)
    assert TOKEN in provenance.read_text()
    assert TOKEN not in cli("runs", "show", "out", "--json").out
    assert ledger.sql("SELECT * FROM mdcore_format") == [(1,)]
    migrate(ledger.url)
    assert_migrated(ledger, before)
    job = {"name": "nightly", "source": "orders.csv", "destination": {"url": "out/"}}
    with pytest.raises(ChecksFailedError):
        run_job({**job, "checks": {"min_rows": 1000}})
    assert TOKEN not in provenance.read_text()
    assert json.loads(provenance.read_text())["method"] == "mice"


def test_an_alert_that_format_1_left_open_ends_under_its_own_title(webhook, monkeypatch):
    monkeypatch.setenv("ALERT_URL", f"json://{webhook.address}")
    stored = restore(Warehouse("duckdb", "shop.duckdb"))
    job = {**stored.job(), "name": "watch", "monitor": True, "alerts": ["${ALERT_URL}"]}
    for limit in (0.1, 0.5):
        with suppress(ChecksFailedError):
            run_job({**job, "checks": {"max_missing": {"amount": limit}}})
    assert [(a["type"], a["title"]) for a in webhook.received] == [("success", "mdcore: orders")]
