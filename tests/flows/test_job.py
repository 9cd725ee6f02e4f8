"""The whole job, on files and DuckDB."""

import json
from pathlib import Path

import duckdb
import polars as pl
import pytest

import mdcore
from mdcore.imputation.methods import METHODS
from mdcore_flows import ChecksFailedError, run_job
from tests.samples import MIXED_GAPS, mixed
from tests.steps import after_step

pytestmark = pytest.mark.slow


def query(sql, database="shop.duckdb"):
    with duckdb.connect(database) as connection:
        return connection.sql(sql).pl()


@pytest.fixture
def job():
    with duckdb.connect("shop.duckdb") as connection:
        connection.register("frame", mixed())
        connection.execute("CREATE TABLE orders AS FROM frame")
    return {"source": {"url": "shop.duckdb", "table": "orders"}, "impute": {"m": 3, "seed": 7}}


@pytest.mark.parametrize("method", METHODS)
def test_the_stored_tables_are_the_engines(job, method, brief_runs):
    job["impute"]["method"] = method
    result = run_job(job)
    numbers = [1] if METHODS[method].traits.is_single else [1, 2, 3]
    assert result.tables == (*(f"main.orders_imp_{k}" for k in numbers), "main.orders_imp_long")
    expected = mdcore.impute(query("FROM orders"), method, m=3, seed=7)
    for k in numbers:
        assert query(f"FROM orders_imp_{k}").equals(expected.completed(k))
    assert query("DESCRIBE orders_imp_1").equals(query("DESCRIBE orders"))


def test_the_long_table_and_the_ledger(job):
    result = run_job({**job, "analyses": ["amount ~ driver + region"]})
    source, long = query("FROM orders"), query("FROM orders_imp_long ORDER BY _imp, _row")
    flagged = [name for column in source.columns for name in (column, f"{column}_imputed")]
    assert long.columns == ["_imp", "_row", "_run_id", *flagged]
    assert long["_run_id"].unique().to_list() == [result.run_id]
    second = long.filter(_imp=2)
    assert second.select(source.columns).equals(query("FROM orders_imp_2"))
    for name in source.columns:
        assert second[f"{name}_imputed"].equals(source[name].is_null() & (name in MIXED_GAPS))

    run = query("FROM mdcore_runs").row(0, named=True)
    assert (run["status"], run["method"], run["seed"], run["m"]) == (
        "published",
        result.method,
        7,
        3,
    )
    assert run["format_version"] == 2
    assert json.loads(run["versions"])["polars"] == pl.__version__
    columns = query("FROM mdcore_run_columns ORDER BY position")
    assert columns["missing"].to_list() == list(source.null_count().row(0))
    slope = query("SELECT value FROM mdcore_run_results WHERE term = 'driver' AND name LIKE '%~%'")
    assert slope.item() == result.analyses[1]["driver"].estimate
    assert set(query("FROM mdcore_run_results")["kind"]) == {
        "profile",
        "test",
        "check",
        "estimate",
        "trial",
        "periods",
    }


@pytest.mark.parametrize(
    ("damage", "failed"),
    [
        ("UPDATE {t} SET driver = driver + 1e-12 WHERE _row = 5", "observed_unchanged"),
        ("UPDATE {t} SET note = NULL", "observed_unchanged"),
        ("DELETE FROM {t} WHERE _row = 300", "row_count"),
        ("DELETE FROM {t} WHERE _row = 1", "row_count"),
        ("UPDATE {t} SET amount = NULL WHERE _row IN ({gaps} amount IS NULL)", "no_gap_left"),
        ("UPDATE {t} SET amount = 'inf' WHERE _row IN ({gaps} amount IS NULL)", "fills_valid"),
        ("UPDATE {t} SET region = 'mars' WHERE _row IN ({gaps} region IS NULL)", "fills_valid"),
    ],
)
def test_damage_to_what_was_stored_is_never_published(job, damage, failed, brief_runs):
    job["impute"]["method"] = "hotdeck"
    good = run_job(job)

    def spoil(run):
        stem = f"_mdcore_store.r{run.id}"
        with duckdb.connect("shop.duckdb") as connection:
            gaps = f"SELECT _row FROM {stem}_snapshot WHERE"
            connection.execute(damage.format(t=f"{stem}_imp_2", gaps=gaps))

    with after_step("store", spoil), pytest.raises(ChecksFailedError) as caught:
        run_job(job, force=True)
    result = caught.value.result
    assert [check.name for check in result.checks if not check.passed] == [failed]
    assert (result.status, result.tables) == ("rejected", ())
    assert query("SELECT DISTINCT _run_id FROM orders_imp_long").item() == good.run_id
    assert "Not published" in Path(result.report).read_text()


def test_no_rows_is_a_failed_check(job):
    job["source"]["where"] = "false"
    with pytest.raises(ChecksFailedError, match="no rows"):
        run_job(job)
    assert query("SELECT status FROM mdcore_runs").item() == "rejected"


def test_source_checks_fail_or_warn(job, brief_runs):
    with pytest.raises(ChecksFailedError, match=r"amount is missing, above the limit of 1\.0%"):
        run_job({**job, "checks": {"max_missing": {"amount": 0.01}}})
    with pytest.raises(ChecksFailedError, match="repeats"):
        run_job({**job, "source": {**job["source"], "key": "region"}})
    lenient = {"max_missing": {"amount": {"value": 0.01, "severity": "warn"}}}
    result = run_job({**job, "checks": lenient})
    assert result.status == "published"
    assert [check.name for check in result.checks if not check.passed] == ["max_missing"]


def test_a_table_without_gaps_is_a_successful_run(job):
    job["source"]["columns"] = ["order_id", "driver"]
    result = run_job(job)
    assert result.status == "published"
    assert "not applicable" in result.profile.little.reason
    assert query("FROM orders_imp_3").equals(query("SELECT order_id, driver FROM orders"))


def test_a_schema_named_like_its_duckdb_file(brief_runs):
    with duckdb.connect("sales.duckdb") as connection:
        connection.register("frame", mixed())
        connection.execute(
            "CREATE SCHEMA sales.sales; CREATE TABLE sales.sales.orders AS FROM frame"
        )
    source = {"url": "sales.duckdb", "table": "sales.orders"}
    run_job({"source": source, "destination": {"schema": "sales"}, "impute": {"method": "mean"}})
    assert query("FROM sales.sales.orders_imp_1", "sales.duckdb").height == 300


def test_column_options_and_groups_from_a_job_file(job, brief_runs):
    query_ = "SELECT *, CASE WHEN order_id % 4 > 0 THEN price * count END AS total FROM orders"
    Path("job.yaml").write_text(f"""
source: {{url: shop.duckdb, query: "{query_}"}}
destination: {{name: out}}
impute: {{method: mice, by: region, m: 2}}
columns:
  total: {{derive: price * count}}
  amount: {{not_applicable: "created < '2026-01-20'", transform: log, round: 0.5, exclude: price}}
  region: {{levels: [north, south, west]}}
""")
    run_job("job.yaml")
    out = query("FROM out_imp_long")
    assert (
        out.filter("total_imputed")
        .select(pl.col("total") == pl.col("price") * pl.col("count"))["total"]
        .all()
    )
    assert out["total"].null_count() == 0
    assert query("SELECT max(created) < '2026-01-20' FROM out_imp_1 WHERE amount IS NULL").item()
    assert (out.filter("amount_imputed")["amount"] % 0.5 == 0).all()
