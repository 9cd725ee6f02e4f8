"""`mdcore doctor`: it finds what is missing, its remedy works, and it leaves nothing behind."""

import uuid
from pathlib import Path

import pytest
import sqlalchemy as sa

from mdcore_connectors.databases.duck import DuckDB
from mdcore_flows import run_job
from tests.warehouses import Warehouse

pytestmark = pytest.mark.slow


def outcomes(outcome):
    return {check["check"]: check["outcome"] for check in outcome.json["checks"]}


def first_failure(outcome):
    return next(check for check in outcome.json["checks"] if check["outcome"] == "fails")


def everything(warehouse):
    with warehouse.open(read_only=True) as db:
        schemas = db.schemas() if db.capabilities.has_schemas else []
        own = db.objects(None)
    return warehouse.objects(), set(schemas), own, set(Path().iterdir())


def test_all_works_and_nothing_is_left(shop, cli):
    before = everything(shop)
    outcome = cli("doctor", shop.url, "--table", "orders", "--json")
    assert (outcome.status, set(outcomes(outcome).values())) == (0, {"works"}), outcome.out
    assert len(outcomes(outcome)) == 12
    assert everything(shop) == before


def test_it_leaves_a_published_run_and_its_ledger_alone(make_warehouse, cli):
    shop, state = make_warehouse("postgresql"), make_warehouse("sqlite")
    shop.add_orders()
    run = run_job(shop.job() | {"state": state.url})
    before = everything(shop), everything(state), state.sql("SELECT * FROM mdcore_runs")
    outcome = cli("doctor", shop.url, "--state", state.url)
    assert (outcome.status, "nothing was left behind" in outcome.out) == (0, True)
    assert (everything(shop), everything(state), state.sql("SELECT * FROM mdcore_runs")) == before
    assert shop.shown_run() == run.run_id


@pytest.mark.parametrize("kind", ["postgresql", "mariadb"])
def test_the_grants_that_it_prints_are_enough(kind, make_warehouse, cli):
    shop, name = make_warehouse(kind), f"mdcore_{uuid.uuid4().hex[:10]}"
    shop.add_orders()
    role = name if kind == "postgresql" else f"{name}, {name}@localhost"
    shop.sql(f"CREATE USER {role}", f"GRANT SELECT ON orders TO {role}")
    url = sa.make_url(shop.url).set(username=name, password=None).render_as_string(False)
    try:
        refused = cli("doctor", url, "--table", "orders", "--json")
        assert (refused.status, outcomes(refused)["read"]) == (4, "works")
        assert outcomes(refused)["incremental"] == "skipped"
        shop.sql(*first_failure(refused)["remedy"].splitlines())
        assert cli("doctor", url).status == 0
        assert run_job(Warehouse(kind, url).job()).status == "published"
        if kind == "postgresql":
            shop.sql("ALTER TABLE mdcore_format OWNER TO CURRENT_USER")
            assert "run as that role" in first_failure(cli("doctor", url, "--json"))["remedy"]
    finally:
        shop.sql(*[f"DROP OWNED BY {role} CASCADE"] * (kind == "postgresql"), f"DROP USER {role}")


@pytest.mark.parametrize(
    ("user", "check"),
    [pytest.param("reader", "create_schema", marks=pytest.mark.in_ci), ("appender", "write")],
)
@pytest.mark.parametrize("kind", ["trino"])
def test_on_trino_it_names_the_missing_privilege(kind, user, check, make_warehouse, cli):
    shop = make_warehouse(kind)
    before = everything(shop)
    outcome = cli("doctor", shop.as_user(user).url, "--json")
    failure = first_failure(outcome)
    assert (outcome.status, failure["check"]) == (4, check)
    assert "Access Denied" in failure["detail"]
    assert f'"tables": {{"user": "{user}"' in failure["remedy"]
    assert everything(shop) == before


def test_it_notices_a_value_that_a_transfer_changes(make_warehouse, cli, monkeypatch):
    shop, sql_type_for = make_warehouse("duckdb"), DuckDB.sql_type_for
    shop.add_orders()

    def rounding(db, column, facts):
        return sql_type_for(db, column, facts) + "_MS" * (column.name == "moment")

    monkeypatch.setattr(DuckDB, "sql_type_for", rounding)
    failure = first_failure(cli("doctor", shop.url, "--json"))
    assert (failure["check"], "moment came back" in failure["detail"]) == ("load", True)
    assert shop.objects() == {"orders"}


def test_a_server_that_is_down_and_a_file_that_is_not_there(cli, unused_port):
    down = cli("doctor", f"postgresql://ann:hunter22@127.0.0.1:{unused_port}/shop")
    assert (down.status, "Cannot connect" in down.out, "hunter22" in down.out) == (3, True, False)
    assert cli("doctor", "absent.duckdb").status == 2
    assert not list(Path().iterdir())


def test_a_folder_with_a_state(make_warehouse, cli):
    state = make_warehouse("postgresql")
    before = everything(state)
    assert cli("doctor", "out/", "--state", state.url).status == 0
    assert everything(state) == before


def test_a_folder_whose_state_is_yet_to_be_made(cli):
    outcome = cli("doctor", "out/", "--state", "state.duckdb", "--json")
    assert (outcome.status, outcomes(outcome)["delta_commit"]) == (0, "works")
    assert not list(Path().iterdir())
