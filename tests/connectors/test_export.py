"""Publishing to a folder."""

import json
from pathlib import Path

import polars as pl
import pytest

import mdcore
from mdcore_connectors import SourceError
from mdcore_flows import run_job
from tests.samples import codes, mixed

pytestmark = pytest.mark.slow


def export(frame, m=2, seed=1, state=None, **destination):
    frame.write_parquet("orders.parquet")
    job = {"source": "orders.parquet", "impute": {"method": "mice", "m": m, "seed": seed}}
    return run_job({**job, "destination": {"url": "out/", **destination}, "state": {"url": state}})


def visible():
    return sorted(path.name for path in Path("out").iterdir() if path.is_file())


def test_parquet_keeps_every_type_and_has_its_provenance():
    frame = mixed().with_columns(
        tags=pl.concat_list("count", "count"),
        record=pl.struct("driver", "note"),
        raw=pl.lit(b"\0\xff"),
    )
    result = export(frame.with_columns(huge=pl.lit(2**127 - 1, pl.Int128)))
    frame = frame.with_columns(huge=pl.lit(str(2**127 - 1)))  # Parquet has no such integer.
    assert ("stored_as_text", "huge") in codes(result)
    assert pl.read_parquet(result.tables[1]).equals(mdcore.impute(frame, "mice", 2, 1).completed(2))
    long = pl.read_parquet("out/orders_imp_long.parquet")
    assert long["amount_imputed"].sum() == 2 * frame["amount"].null_count()
    provenance = json.loads(Path("out/orders_provenance.json").read_text())
    assert (provenance["run_id"], provenance["seed"]) == (result.run_id, 1)


def test_csv_is_exact_and_the_spreadsheet_format_keeps_text_as_text():
    frame = mixed().with_columns(note=pl.lit("=1+1"), driver=-pl.col("driver").abs())
    exact = export(frame, format="csv")
    assert ("formula_like_text", "note") in codes(exact)
    assert (
        pl.read_csv(exact.tables[0]).select("driver", "note").equals(frame.select("driver", "note"))
    )
    safe = pl.read_csv(export(frame, format="spreadsheet").tables[0])
    assert (safe["note"][0], safe["driver"].equals(frame["driver"])) == ("'=1+1", True)


def test_a_folder_follows_m_skips_and_rolls_back(cli):
    first = export(mixed(), m=3)
    before = pl.read_parquet(first.tables[0])
    export(mixed(), format="csv")
    assert visible() == [*(f"orders_imp_{k}.csv" for k in (1, 2, "long")), "orders_provenance.json"]
    assert export(mixed(), format="csv").status == "skipped"
    assert cli("runs", "rollback", "out").status == 0
    assert len(visible()) == 5
    assert pl.read_parquet(first.tables[0]).equals(before)


def test_a_folders_ledger_can_stand_elsewhere_and_keeps_other_ledgers_out(cli):
    first = export(mixed(40), state="state.duckdb")
    assert not Path("out/.mdcore/ledger.duckdb").exists()
    listed = cli("runs", "list", "out", "--state", "state.duckdb", "--json").json["runs"]
    assert [(run["run_id"], run["current"]) for run in listed] == [(first.run_id, True)]
    for state in (None, "other.duckdb"):
        with pytest.raises(SourceError, match=f"{first.run_id} is not in this ledger"):
            export(mixed(40), seed=2, state=state)


def test_a_users_file_is_never_replaced():
    Path("out").mkdir()
    Path("out/orders_imp_2.parquet").write_text("mine")
    with pytest.raises(SourceError, match="mdcore did not write it"):
        export(mixed())
    assert [path.read_text() for path in Path("out").iterdir()] == ["mine"]
