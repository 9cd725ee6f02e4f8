"""The limits and settings of MySQL and MariaDB."""

import uuid

import polars as pl
import pytest
import sqlalchemy as sa

from mdcore_connectors import WarehouseError
from mdcore_connectors.columns import Column
from mdcore_connectors.databases import mysql_connect
from mdcore_connectors.sql import Name
from mdcore_connectors.table_names import matching_tables
from mdcore_flows import run_job
from tests.samples import codes
from tests.warehouses import MYSQL_FAMILY


@pytest.fixture(params=MYSQL_FAMILY)
def warehouse(request, make_warehouse):
    return make_warehouse(request.param)


def test_every_table_of_a_run_has_a_primary_key_that_users_do_not_see(shop):
    shop.add_orders("stock", ("id", "_mdcore_key", "amount", "region"))
    # MariaDB's innodb_force_primary_key is global, so there only the keys are looked at.
    strict = "init_command=SET sql_require_primary_key = ON" if shop.kind == "mysql" else ""
    run_job(shop.with_options(strict).job(table="stock"))
    job = shop.with_options(strict).job()
    run_job({**job, "impute": {"method": "mice", "m": 2, "batch_rows": 20}})
    keyed = shop.sql(
        "SELECT table_name FROM information_schema.table_constraints "
        "WHERE table_schema = DATABASE() AND constraint_type = 'PRIMARY KEY'"
    )
    stored = {name for name in shop.objects() if name.startswith("_mdcore_store")}
    assert len(stored) == 14
    assert stored <= {name for (name,) in keyed}
    assert shop.columns("stock_imp_1") == shop.columns("stock")
    with shop.open() as db:
        assert matching_tables(db, ["*"]) == ["orders", "stock"]


def test_hundreds_of_text_columns_are_stored_whole(warehouse):
    texts = {f"t{j}": [f"{j:020}{i:020}" for i in range(12)] for j in range(400)}
    pl.DataFrame({"v": [1.5, None, 4.0] * 4, **texts}).write_parquet("wide.parquet")
    destination = {"url": warehouse.url}
    job = {"source": "wide.parquet", "destination": destination, "impute": {"method": "mean"}}
    assert ("stored_outside_innodb", None) in codes(run_job(job))
    stored = warehouse.sql("SELECT * FROM wide_imp_1 ORDER BY t0")
    assert [row[1:] for row in stored] == pl.DataFrame(texts).rows()
    assert warehouse.one("SELECT count(v) FROM wide_imp_long") == 12


def test_a_row_that_no_engine_holds_is_named(warehouse):
    columns = [Column(f"c{j}", pl.String(), "VARCHAR(250)") for j in range(300)]
    with warehouse.open() as db, pytest.raises(WarehouseError, match=r"too wide.*--columns"):
        db.create(Name(None, "wide"), columns)


@pytest.mark.parametrize(
    ("password", "charset", "encoding"),
    [
        ("Grün2024", "utf8mb4", "utf-8"),
        ("Grün2024", "latin1", "latin-1"),
        ("5€", "utf8mb4", "utf-8"),
    ],
)
def test_a_password_beyond_ascii_works_whichever_client_set_it(
    warehouse, password, charset, encoding
):
    user = f"mdcore_{uuid.uuid4().hex[:10]}"
    url = sa.make_url(warehouse.url)
    with mysql_connect.connect(url) as admin:
        admin.query(f"SET NAMES {charset}")
        for account in (user, f"{user}@localhost"):
            admin.query(f"CREATE USER {account} IDENTIFIED BY '{password}'".encode(encoding))
        try:
            own = url.set(username=user, password=password, database="")
            with mysql_connect.connect(own) as connection, connection.cursor() as cursor:
                cursor.execute("SELECT CURRENT_USER()")
                assert cursor.fetchone()[0].startswith(user)
        finally:
            admin.query(f"DROP USER {user}, {user}@localhost")
