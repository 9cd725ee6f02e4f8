"""Publishing in a lake, as a Delta table or under a manifest."""

# ruff: noqa: F811  A test names an imported fixture as its argument.

import json
from pathlib import Path

import duckdb
import polars as pl
import pytest
from pyarrow.dataset import field

from mdcore import InputError
from mdcore_connectors import SourceError
from mdcore_connectors.lakes import part_files
from mdcore_connectors.location import locate
from mdcore_connectors.storage import exported_rows
from mdcore_flows import run_job
from mdcore_flows.integrations.lineage import dataset_name
from tests.connectors.lake_places import lake, on, rows_of  # noqa: F401
from tests.own_s3 import s3, s3_server  # noqa: F401
from tests.samples import codes

pytestmark = pytest.mark.slow
also_long = pytest.mark.long


@on(
    "delta local",
    "parquet s3 sqlite",
    pytest.param("delta s3 postgresql", marks=also_long),
)
def test_a_lake_shows_what_a_warehouse_would_and_skips_rolls_back_and_pools(lake, cli):
    first = run_job(lake.job(m=3, destination={"best": True}))
    run_job(lake.shop.job(m=3, destination={"best": True}))
    long, best = lake.read(), lake.read("best")
    wanted = lake.shop.sql("SELECT * EXCLUDE (_run_id) FROM orders_imp_long ORDER BY _imp, _row")
    assert long.drop("_run_id").rows() == wanted
    assert long.columns == lake.shop.columns("orders_imp_long")
    assert best.drop("_row", "_run_id").rows() == lake.shop.sql("FROM orders_imp_best ORDER BY id")
    assert {*long["_run_id"], *best["_run_id"]} == {first.run_id}
    provenance = json.loads(lake.get(f"orders_runs/{first.run_id}/provenance.json"))
    assert (provenance["status"], provenance["seed"]) == ("published", 1)
    again = run_job(lake.job(m=3, destination={"best": True}))
    assert (again.status, again.tables) == ("skipped", first.tables)

    second = run_job(lake.job(columns=["id", "x", "amount"]))
    assert ("region" in lake.read(), lake.read().height) == (False, 80)
    if lake.form == "delta":
        assert (lake.delta().version(), lake.delta().metadata().partition_columns) == (1, ["_imp"])
        assert next(lake.delta().history(1))["mdcore_run_id"] == second.run_id
        assert lake.delta("best").file_uris() == []

    assert cli("runs", "rollback", *lake.words).status == 0
    assert (lake.read().equals(long), lake.read("best").equals(best)) == (True, True)
    listed = cli("runs", "list", *lake.words, "--json").json["runs"]
    assert [run["run_id"] for run in listed if run["current"]] == [first.run_id]
    pooled = [cli("pool", *w, "amount ~ x", "--json") for w in (lake.words, [lake.shop.url])]
    assert pooled[0].json == pooled[1].json


@also_long
def test_old_files_go_with_their_runs_but_not_from_under_a_reader(lake, cli):
    runs = [run_job(lake.job(seed=seed)).run_id for seed in (1, 2, 3)]
    before, reader = lake.read(), lake.delta()
    assert lake.runs_with_files() == set(runs)
    assert cli("runs", "prune", *lake.words, "--good-runs", 2).status == 0
    assert lake.runs_with_files() == set(runs[1:])
    runs.append(run_job(lake.job(seed=4) | {"retention": {"good_runs": 1}}).run_id)
    assert lake.runs_with_files() == set(runs[2:])
    assert rows_of(reader).sort("_imp", "_row").equals(before)


def test_a_table_is_written_in_parts_and_a_lost_part_is_written_again(lake, monkeypatch):
    monkeypatch.setattr(exported_rows, "_SPAN_ROWS", 15)
    monkeypatch.setattr(part_files, "PART_BYTES", 1)
    run_job(lake.job())
    files, before = lake.delta().file_uris(), lake.read().drop("_run_id")
    assert (len(files), before["id"].to_list()) == (6, [*range(1, 41)] * 2)
    for name in ("id", "_row"):  # Readers skip files by their statistics.
        for row in (15, 16):
            assert pl.scan_delta(lake.delta()).filter(pl.col(name) == row).collect().height == 2
            assert lake.delta().to_pyarrow_dataset().count_rows(filter=field(name) == row) == 2
    Path(files[0]).unlink()
    assert run_job(lake.job()).status == "published"
    assert lake.read().drop("_run_id").equals(before)


@also_long
def test_a_table_stays_ours_through_optimize_and_restore_but_not_an_append(lake, monkeypatch):
    monkeypatch.setattr(exported_rows, "_SPAN_ROWS", 15)
    monkeypatch.setattr(part_files, "PART_BYTES", 1)
    first = run_job(lake.job())
    assert lake.delta().optimize.compact()["numFilesRemoved"] == 6
    assert run_job(lake.job()).status == "skipped"
    run_job(lake.job(seed=2))
    lake.delta().restore(1)
    assert (run_job(lake.job()).status, lake.shown_run()) == ("skipped", first.run_id)

    lake.delta().alter.add_constraint({"positive": "id > 0"})
    with pytest.raises(SourceError, match=r"the property delta\.constraints\.positive"):
        run_job(lake.job(seed=3))
    mine = lake.read().head(1).with_columns(_run_id=pl.lit("mine"))
    mine.write_delta(lake.delta(), mode="append")
    with pytest.raises(SourceError, match="holds data that mdcore did not write"):
        run_job(lake.job(seed=3))
    assert lake.read().height == 81


@pytest.mark.parametrize("own", ["long", "best", "plain files", "manifest"])
def test_what_a_user_has_under_a_wanted_name_is_refused_untouched(lake, own):
    mine = pl.DataFrame({"mine": [7]})
    if own == "manifest":
        lake.form = "parquet_manifest"
        mine.write_json("out/orders_manifest.json")
    elif own == "plain files":
        mine.write_parquet("out/orders_imp_long/mine.parquet", mkdir=True)
    else:
        mine.write_delta(f"out/orders_imp_{own}")
    before = {key: lake.get(key) for key in lake.files()}
    with pytest.raises(SourceError, match="holds data that mdcore did not write"):
        run_job(lake.job(destination={"best": True}))
    assert {key: lake.get(key) for key in lake.files()} == before


@on("delta local duckdb")
def test_another_job_another_state_and_another_format_are_refused(lake):
    run_job(lake.job() | {"name": "nightly"})
    before = lake.files()
    with pytest.raises(SourceError, match=r"belongs to another job \(job nightly\)"):
        run_job(lake.job() | {"name": "hourly"})
    with pytest.raises(SourceError, match="is not in this ledger"):
        run_job(lake.job() | {"name": "nightly", "state": {"url": "other.duckdb"}})
    lake.form = "parquet"
    with pytest.raises(SourceError, match="Keep that format"):
        run_job(lake.job() | {"name": "nightly"})
    assert lake.files() == before


@pytest.mark.parametrize(
    ("destination", "state", "remedy"),
    [
        ({"url": "s3://bucket/out"}, None, "--state mdcore.duckdb"),
        ({"url": "s3://bucket/out", "format": "csv"}, "s.duckdb", "--format parquet or delta"),
        ({"url": "s3://bucket/*/out"}, "s.duckdb", "only reads"),
        ({"format": "delta"}, None, "--into"),
        ({"url": "out/", "format": "delta", "name": "a/b"}, None, "Use --name"),
        ({"url": "a%20b/", "format": "delta"}, None, "Choose another folder"),
    ],
)
def test_a_destination_that_cannot_work_is_refused(shop_file, s3, destination, state, remedy):
    with pytest.raises((SourceError, InputError), match=remedy):
        run_job({"source": shop_file, "destination": destination, "state": {"url": state}})


@pytest.fixture
def shop_file():
    rows = pl.DataFrame({"x": range(40), "y": [i * 7 % 11 if i % 5 else None for i in range(40)]})
    rows.write_parquet("orders/part.parquet", mkdir=True)
    return "orders/part.parquet"


def test_the_runs_of_a_lake_source_are_in_the_default_database(shop_file, cli):
    result = run_job({"source": "orders/", "impute": {"m": 2}})
    assert result.destination == str(Path("mdcore.duckdb").resolve())
    listed = cli("runs", "list", "orders/", "--json").json["runs"]
    assert [run["run_id"] for run in listed] == [result.run_id]
    assert "elsewhere has no mdcore ledger" in cli("runs", "list", "elsewhere/").err
    with pytest.raises(InputError, match="inside the source"):
        run_job({"source": "orders/", "destination": {"url": "orders/out/"}})


@on("parquet_manifest local")
def test_a_manifest_is_read_as_the_manual_says_and_dbt_is_told_no(lake):
    result = run_job(lake.job() | {"dbt_sources": "sources.yml"})
    manual = (Path(__file__).parents[2] / "docs" / "lake-destinations.md").read_text()
    recipe = manual.partition("```sql\n")[2].partition("```")[0].replace("s3://lake/out", "out")
    with duckdb.connect() as connection:
        assert sorted(connection.execute(recipe).fetchall()) == lake.read().rows()
    folder = pl.read_ndjson("out/orders_manifest.json")["folder"][0]
    assert pl.read_parquet(f"out/{folder}/imp_long/*.parquet").equals(lake.read())
    assert result.tables == (f"{lake.url}/orders_manifest.json",)
    assert ("dbt_sources_not_written", None) in codes(result)


@pytest.mark.parametrize(
    ("place", "table", "name"),
    [
        ("s3://lake/out/", "s3://lake/out/orders_imp_long", ("s3://lake", "out/orders_imp_long")),
        ("s3://lake/orders/?region=eu-west-1", None, ("s3://lake", "orders")),
        ("/data/orders/", None, ("file", "/data/orders")),
        ("/data/*.parquet", None, ("file", "/data/*.parquet")),
    ],
)
def test_lineage_names(place, table, name):
    assert dataset_name(locate(place), table) == name
