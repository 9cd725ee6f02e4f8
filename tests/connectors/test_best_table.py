"""`destination.best`: one best value for each gap, beside the m tables."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml

from mdcore_connectors import SourceError
from mdcore_flows import read_source, run_job
from tests import growing_tables

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_runs")]


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "more"),
    [
        ("em", {}),
        ("mice", {"model": "auto", "batch_rows": 700}),
        ("em", {"incremental": True}),
        ("mice", {"model": "auto", "incremental": True}),
    ],
)
def test_it_is_near_the_true_conditional_mean(method, more):
    frame, impute = growing_tables.table(2000, 0.2, 1), {"method": method, "seed": 1, **more}
    frame.write_parquet("t.parquet")
    job = {"source": {"url": "t.parquet", "key": "id"}, "destination": {"best": True}}
    run_job(job | {"incremental": impute.pop("incremental", False), "impute": impute})
    best, drawn = (read_source("mdcore.duckdb", table=f"t_imp_{k}").sort("id") for k in ("best", 1))
    assert best.columns == [own for name in frame.columns for own in (name, f"{name}_imputed")]
    assert best["y_imputed"].equals(frame["y"].is_null(), check_names=False)
    assert best.filter(~pl.col("y_imputed"))["y"].equals(frame["y"].drop_nulls())
    only_y = frame["y"].is_null() & frame["x"].is_not_null()
    error = pl.col("y") - (1 + 0.5 * pl.col("x") + 0.4 * pl.col("w"))
    # The noise has a deviation of 1, so the mean of five draws would be off by 0.45.
    assert np.sqrt(best.filter(only_y).select(error**2).mean().item()) < 0.2
    assert np.sqrt(drawn.filter(only_y).select(error**2).mean().item()) > 0.8


def test_it_comes_and_goes_with_its_run(shop, cli):
    def described():
        (source,) = yaml.safe_load(Path("sources.yml").read_text())["sources"]
        return {table["name"]: table["description"] for table in source["tables"]}

    result = run_job(shop.job(destination={"best": True}) | {"dbt_sources": "sources.yml"})
    assert result.tables[-1].endswith("orders_imp_best")
    assert "not inference" in described()["orders_imp_best"]
    best = shop.sql("SELECT * FROM orders_imp_best ORDER BY id")
    assert shop.sql("SELECT count(amount), count(region) FROM orders_imp_best") == [(40, 40)]
    assert shop.one("SELECT count(*) FROM orders_imp_long") == 80
    run_job(shop.job() | {"dbt_sources": "sources.yml"})
    assert "orders_imp_best" not in {*shop.objects(), *described()}
    assert cli("runs", "rollback", shop.url).status == 0
    assert shop.sql("SELECT * FROM orders_imp_best ORDER BY id") == best


def test_a_users_table_of_that_name_is_in_the_way_only_when_it_is_asked_for(make_warehouse):
    shop = make_warehouse("sqlite")
    shop.add_orders()
    shop.sql("CREATE VIEW orders_imp_best AS SELECT 7 AS mine")
    run_job(shop.job())
    with pytest.raises(SourceError, match="orders_imp_best exists and mdcore did not create it"):
        run_job(shop.job(destination={"best": True}))
    assert shop.one("SELECT mine FROM orders_imp_best") == 7
