"""The least privileges, grants that survive, and passwords that stay secret."""

import uuid
from pathlib import Path
from urllib.parse import quote

import pytest
import sqlalchemy as sa

from mdcore_flows import run_job
from tests.warehouses import MYSQL_FAMILY, SERVERS, Warehouse

pytestmark = pytest.mark.slow

PASSWORD = "s3cret/p@ss:w%rd"


@pytest.fixture(params=SERVERS)
def shop(request, make_warehouse):
    warehouse = make_warehouse(request.param)
    warehouse.add_orders()
    return warehouse


@pytest.fixture
def make_role(shop):
    """Makes a role with a password and the given grants, and returns its way in."""
    roles = []

    def make(*grants, database=None):
        role = f"mdcore_{uuid.uuid4().hex[:10]}"
        if shop.kind == "postgresql":
            roles.append(role)
            shop.sql(f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'")
        else:
            roles.append(f"{role}, {role}@localhost")
            shop.sql(*(f"CREATE USER {r} IDENTIFIED BY '{PASSWORD}'" for r in roles[-1].split(",")))
        for grant in grants:
            shop.sql(f"GRANT {grant} TO {roles[-1]}")
        url = sa.make_url(shop.url).set(username=role, password=PASSWORD)
        return Warehouse(shop.kind, url.render_as_string(hide_password=False))

    yield make
    for role in roles:
        owned = [f"DROP OWNED BY {role} CASCADE"] if shop.kind == "postgresql" else []
        shop.sql(*owned, f"DROP USER {role}")


def test_the_documented_privileges_are_enough(shop, make_role, make_warehouse, cli):
    if shop.kind == "postgresql":
        schema = "analytics"
        shop.sql("CREATE SCHEMA analytics", "CREATE SCHEMA _mdcore_store")
        writing = "USAGE, CREATE ON SCHEMA analytics, _mdcore_store"
    else:
        schema = sa.make_url(make_warehouse(shop.kind).url).database
        rights = (
            "SELECT, INSERT, UPDATE, DELETE, CREATE, DROP, ALTER, INDEX, CREATE VIEW, SHOW VIEW"
        )
        writing = f"{rights} ON {schema}.*"
    role = make_role("SELECT ON orders", writing)
    retention = {"good_runs": 2}
    for m, layout in ((3, "tables"), (2, "compact"), (2, "tables")):
        job = role.job(m=m, destination={"schema": schema, "layout": layout})
        assert run_job({**job, "retention": retention}).events == ()
    assert cli("runs", "rollback", role.url, "--schema", schema).status == 0
    assert shop.one(f"SELECT count(amount) FROM {schema}.orders_imp_long") == 80


def test_a_role_that_may_only_read_can_be_a_source_but_no_destination(make_role, cli):
    reader = make_role("SELECT ON orders")
    assert cli("impute", reader.url, "--table", "orders", "--into", "out.duckdb").status == 0
    refused = cli("impute", reader.url, "--table", "orders")
    assert (refused.status, "Grant the privileges" in refused.err) == (3, True)


def test_a_grant_survives_a_change_of_columns(shop, make_role):
    run_job(shop.job())
    analyst = make_role("SELECT ON orders_imp_1", "SELECT (amount) ON orders_imp_long")
    for columns in (["id", "x", "amount", "region"], ["amount", "x"]):
        run_job(shop.job(columns=columns))
        assert analyst.one("SELECT count(amount) FROM orders_imp_1") == 40
        assert analyst.one("SELECT count(amount) FROM orders_imp_long") == 80


def test_a_password_reaches_no_output(shop, make_role, cli, unused_port, monkeypatch):
    everything = "ALL ON *" if shop.kind in MYSQL_FAMILY else "postgres"
    url = make_role(everything).url
    monkeypatch.setenv("MDCORE_DEBUG", "1")
    monkeypatch.setenv("WAREHOUSE_PASSWORD", PASSWORD)
    encoded = quote(PASSWORD, safe="")
    unreachable = sa.make_url(url).set(host="127.0.0.1", port=unused_port, query={})
    outcomes = [
        cli("impute", url, "--table", "orders", "--json"),
        cli("impute", url.replace(encoded, "${WAREHOUSE_PASSWORD}"), "--table", "orders"),
        cli("runs", "show", url, "--json"),
        cli("impute", url, "--table", "missing"),
        cli("impute", url.replace(encoded, PASSWORD), "--table", "orders"),
        cli("impute", "a.csv", url),
        cli("impute", unreachable.render_as_string(False), "--table", "orders", "--json"),
    ]
    assert [outcome.status for outcome in outcomes] == [0, 0, 0, 2, 2, 2, 3]
    assert shop.statuses() == ["published", "skipped"]
    texts = [outcome.out + outcome.err for outcome in outcomes]
    texts += [path.read_text() for path in Path("mdcore-reports").rglob("?*.*")]
    texts += [str(shop.sql(f"SELECT * FROM {t}")) for t in shop.objects() if t[:7] == "mdcore_"]
    assert not [text for text in texts if "s3cret" in text]
