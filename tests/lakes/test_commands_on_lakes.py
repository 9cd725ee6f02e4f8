"""The commands on lakes, and on tables that outgrow the memory."""

import hashlib
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pytest
import yaml
from deltalake import DeltaTable, write_deltalake

from mdcore.backend import FramePartitions, Together
from mdcore_connectors import sorting
from mdcore_flows import read_source, run_job
from mdcore_flows.datasets import sampled_normality, spooled_source
from mdcore_flows.job.job_file import load_job
from tests.lakes.reading import write
from tests.own_s3 import SECRET_KEY, s3, s3_server  # noqa: F401

pytestmark = pytest.mark.slow


def orders(rows):
    """Sorted, so that no stretch of rows is like the table."""
    rng = np.random.default_rng(0)
    x = np.sort(rng.normal(size=rows))
    frame = pl.DataFrame({"order_id": np.arange(rows), "x": x, "y": x + rng.normal(size=rows)})
    return frame.with_columns(
        pl.when(pl.Series(rng.random(rows) > 0.2)).then("y"),
        shop=pl.Series(rng.choice(["north", "south"], rows)),
    )


@pytest.fixture
def outgrow(monkeypatch):
    """Once it is called, a table of over 1,024 rows no longer fits."""
    return lambda: monkeypatch.setattr(spooled_source, "_USUAL_LIMIT", 1)


def test_a_large_table_has_the_exact_profile_and_says_what_was_sampled(cli, outgrow):
    frame = orders(5000).with_columns(late=pl.when(pl.col("order_id") != 4321).then(pl.lit("a")))
    with duckdb.connect("shop.duckdb") as db:
        db.from_arrow(frame.to_arrow()).create("orders")
    before = hashlib.sha256(Path("shop.duckdb").read_bytes()).digest()
    words = ("profile", "shop.duckdb", "--table", "orders", "--json", "--little-columns", "x", "y")
    whole = cli(*words).json
    outgrow()
    parts = cli(*words).json
    for key in ("rows", "complete_rows", "missing", "rows_by_gaps", "patterns"):
        assert parts[key] == whole[key]
    for own, other in zip(parts["columns"], whole["columns"], strict=True):
        assert (own["missing"], own["role"]) == (other["missing"], other["role"])
    assert parts["missing"] == frame["y"].null_count() + 1
    assert parts["little"]["statistic"] == pytest.approx(whole["little"]["statistic"], rel=1e-4)
    codes = [[event["code"] for event in found["events"]] for found in (whole, parts)]
    assert ["profile_sampled" in own for own in codes] == [False, True]
    assert hashlib.sha256(Path("shop.duckdb").read_bytes()).digest() == before


@pytest.mark.parametrize(("odd", "key"), [(-5, ["order_id"]), (17, None), (None, None)])
def test_init_tries_its_key_on_every_row(cli, outgrow, monkeypatch, odd, key):
    frame = orders(5000)
    write("orders/a.parquet", frame.with_columns(frame["order_id"].scatter(4321, odd)))
    monkeypatch.setattr(sorting, "_RUN_CELLS", 1000)
    monkeypatch.setattr(sorting, "_BLOCKS_IN_A_RUN", 4)
    outgrow()
    assert cli("init", "orders/*.parquet", "-o", "jobs/orders.yaml").status == 0
    text = Path("jobs/orders.yaml").read_text()
    source = yaml.safe_load(text)["source"]
    assert (source["url"], source.get("key")) == ("../orders/*.parquet", key)
    assert "rest on a sample" in text


def test_a_memory_limit_makes_a_profile_go_by_parts(cli):
    pl.select(x=pl.int_range(5000) % 7, y=pl.int_range(5000) % 11 / 2).write_parquet("t.parquet")
    whole, limited = (
        cli("profile", "t.parquet", "--json", *more).json
        for more in ([], ["--memory-limit", "1MB"])
    )
    sampled = [
        [e["code"] for e in own["events"]].count("profile_sampled") for own in (whole, limited)
    ]
    assert (sampled, limited["rows"]) == ([0, 1], 5000)


def test_a_destination_that_a_glob_would_read_is_refused(cli):
    Path("lake").mkdir()
    pl.select(x=pl.int_range(9)).write_parquet("lake/a.parquet")
    outcome = cli("impute", "lake/**/*.parquet", "--into", "lake/out/")
    assert (outcome.status, "inside the source" in outcome.err) == (2, True)


def test_normality_of_a_large_table_finds_the_rare_complete_rows(cli, outgrow, monkeypatch):
    frame = orders(6000).select("x", y=pl.when(pl.col("order_id") % 50 == 7).then("y"))
    write("t/a.parquet", frame)
    whole = cli("normality", "t", "--json").json
    outgrow()
    monkeypatch.setattr(sampled_normality, "_DRAWN_ROWS", 1100)
    assert cli("normality", "t", "--json").json == whole
    assert whole["bhep"]["rows"] == frame["y"].count()
    found = cli("normality", "t", "--json", "--method", "mean", "--simulations", 19).json
    assert (found["bhep"]["basis"], found["bhep"]["sampled"]) == ("calibrated", True)
    assert found["complete_rows"] == whole["complete_rows"]


def test_a_large_table_without_gaps_and_with_a_stamp_is_described(cli, outgrow):
    write("t/a.parquet", orders(2000).drop("y"))
    outgrow()
    assert cli("normality", "t", "--json").json["bhep"]["rows"] == 2000
    assert cli("init", "t", "--changed-at", "x").status == 0
    assert yaml.safe_load(Path("t.yaml").read_text())["source"]["changed_at"] == "x"


def test_the_sample_is_drawn_from_the_whole_table():
    frame = pl.DataFrame({"n": range(10_000)})
    stretches = FramePartitions.of(frame, 1000, together=Together(order=[]))
    drawn = spooled_source.random_rows(stretches, 2000, seed=0)
    assert drawn.frame["n"].to_list() == sorted(set(drawn.rows.tolist()))
    # Each tenth expects 200 rows, with a standard deviation of 12.
    assert np.abs(np.bincount(drawn.rows // 1000) - 200).max() < 48


@pytest.mark.long
@pytest.mark.usefixtures("brief_runs")
def test_an_incremental_job_follows_a_delta_table():
    frame = orders(120)
    write_deltalake("orders", frame[:100], partition_by=["shop"])
    source = {"url": "orders", "key": ["order_id"]}
    job = {"source": source, "impute": {"method": "mean"}, "incremental": True}
    assert run_job(job).status == "published"
    write_deltalake("orders", frame[100:], mode="append")
    DeltaTable("orders").delete("order_id < 3")
    changes = run_job(job).changes
    assert (changes.rows_new, changes.rows_changed, changes.rows_deleted) == (20, 0, 3)
    filled = read_source("mdcore.duckdb", table="orders_imp_1", key=["order_id"])
    assert filled["y"].null_count() == 0
    assert filled["x"].equals(frame[3:]["x"])


@pytest.mark.stack
@pytest.mark.usefixtures("brief_runs")
def test_a_run_and_a_monitor_read_s3_and_store_no_key(s3, cli):  # noqa: F811
    frame = orders(100)
    frame.write_parquet("orders", partition_by="shop")
    url = s3.upload("orders", "orders")
    outcome = cli("impute", f"{url}/*/*.parquet", "--method", "mean", "--json")
    assert (outcome.status, outcome.json["name"], outcome.json["rows"]) == (0, "orders", 100)
    watched = run_job({"source": {"url": url}, "destination": {"name": "seen"}, "monitor": True})
    assert (watched.status, watched.profile.missing) == ("checked", frame["y"].null_count())
    refused = cli("profile", f"{url}/shop=north/00000000.parquet?anonymous=true")
    assert (refused.status, "was refused" in refused.err) == (3, True)
    written = b"".join(path.read_bytes() for path in Path().rglob("*") if path.is_file())
    assert SECRET_KEY.encode() not in written + (outcome.out + outcome.err).encode()


def test_the_job_that_init_writes_keeps_its_destination_from_any_folder(cli, monkeypatch):
    Path("lake").mkdir()
    rows = pl.select(id=pl.int_range(30)).with_columns(x=pl.col("id") * 7 % 11 / 4)
    rows.write_parquet("lake/a.parquet")
    assert cli("init", "lake/", "-o", "jobs/lake.yaml").status == 0
    wanted = Path("mdcore.duckdb").resolve()
    monkeypatch.chdir("lake")
    assert Path(load_job(Path("../jobs/lake.yaml")).destination.url).resolve() == wanted
