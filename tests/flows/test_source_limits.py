"""A source that is too large is refused before its rows are typed or copied."""

import gzip
import json
from pathlib import Path

import duckdb
import pytest

from mdcore_connectors.databases.duck import DuckDB
from mdcore_connectors.files import reader
from mdcore_flows import read_source

NAMES = [f"c{j}" for j in range(5001)]


def never(*_, **__):
    pytest.fail("The rows were read.")


@pytest.fixture
def wide_csv():
    Path("wide.csv").write_text("\n".join([",".join(NAMES), ",".join("1" * len(NAMES))]))
    return "wide.csv"


@pytest.mark.long
@pytest.mark.parametrize("command", ["impute", "profile"])
def test_too_many_columns(command, wide_csv, cli, monkeypatch):
    with duckdb.connect("wide.duckdb") as db:
        db.execute(f"CREATE TABLE t ({', '.join(f'{name} int' for name in NAMES)})")
    monkeypatch.setattr(reader, "with_types", never)
    monkeypatch.setattr(DuckDB, "read", never)
    Path("wide.json").write_text(json.dumps([list(NAMES), [1] * len(NAMES)]))
    for source in ([wide_csv], ["wide.json"], ["wide.duckdb", "--table", "t"]):
        refused = cli(command, *source)
        assert refused.status == 2
        assert "5,001 columns" in refused.err


def test_a_wide_file_can_be_read_whole_or_in_part(wide_csv, cli, monkeypatch):
    monkeypatch.setattr("mdcore.data.columns.MOST_COLUMNS", 2)
    Path(wide_csv).write_text("a,b,c\n1,2,3\n4,,6\n")
    assert read_source(wide_csv).width == 3
    assert cli("profile", wide_csv).status == 2
    assert cli("profile", wide_csv, "--columns", "a", "b").status == 0
    assert cli("profile", wide_csv, "--count", "c").status == 0


def test_a_files_filter_has_the_limits_of_any_expression(cli):
    Path("t.csv").write_text("a,b\n1,2\n")
    refused = cli("profile", "t.csv", "--where", "a" + " + b" * 20_000 + " > 0")
    assert refused.status == 2
    assert "`source.where` cannot be used: it has more than 20,000 operators" in refused.err


@pytest.mark.slow
def test_a_packed_file_is_published_under_its_bare_name(cli, brief_runs):
    Path("x.csv.gz").write_bytes(gzip.compress(b"a,b\n1,2\n2,\n3,5\n4,9\n"))
    tables = cli("impute", "x.csv.gz", "--method", "mean", "--json").json["tables"]
    assert tables[0].endswith(".x_imp_1")
    assert len(cli("runs", "list", "x.csv.gz", "--json").json) == 1
