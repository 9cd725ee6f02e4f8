"""In every format, an option is obeyed or reported."""

import json
from pathlib import Path

import polars as pl
import pyreadstat
import pytest
from pyarrow import orc

from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.reader import read_file
from mdcore_flows import read_source

TOTALLED = pl.DataFrame({"T": ["ash", "elm", "oak", "Total"], "N": [12, 7, 30, 49]})
RECORDS = {
    "t.json": pl.DataFrame.write_json,
    "t.jsonl": pl.DataFrame.write_ndjson,
    "keyed.json": lambda f, path: Path(path).write_text(json.dumps({"rows": f.to_dicts()})),
    "columns.json": lambda f, path: f.to_pandas().to_json(path),
    "split.json": lambda f, path: f.to_pandas().to_json(path, orient="split"),
}
TYPED = {
    "t.parquet": pl.DataFrame.write_parquet,
    "t.feather": pl.DataFrame.write_ipc,
    "t.orc": lambda f, path: orc.write_table(f.to_arrow(), path),
    "t.dta": lambda f, path: f.to_pandas().to_stata(path, write_index=False),
    "t.sav": lambda f, path: pyreadstat.write_sav(f.to_pandas(), path),
    "t.por": lambda f, path: pyreadstat.write_por(f.to_pandas(), path),
}
TEXT = RECORDS | {
    "t.csv": pl.DataFrame.write_csv,
    "t.xlsx": pl.DataFrame.write_excel,
    "t.html": lambda f, path: f.to_pandas().to_html(path, index=False),
    "lists.json": lambda f, path: Path(path).write_text(json.dumps([f.columns, *f.rows()])),
}
WRITERS = TEXT | TYPED


def written(name, frame=TOTALLED):
    WRITERS[name](frame, name)
    return Path(name)


@pytest.mark.parametrize("name", RECORDS)
def test_a_last_record_of_totals_is_kept_with_a_warning(read, name):
    found = read(written(name))
    assert found.table["N"] == [12, 7, 30, 49]
    assert "record 4" in found.warnings["footer_doubtful"]
    assert "record 4" in read(Path(name), skip_rows_after_header=1).warnings["footer_doubtful"]
    assert not read(Path(name), skip_footer=0).warnings


@pytest.mark.parametrize("name", TEXT)
def test_first_and_last_records_can_be_skipped(read, name):
    found = read(written(name), skip_rows_after_header=1, skip_footer=1)
    assert (found.table, found.warnings) == ({"T": ["elm", "oak"], "N": [7, 30]}, {})
    assert read(Path(name), skip_footer=9).table == {"T": [], "N": []}


@pytest.mark.parametrize("name", TYPED)
def test_a_typed_file_keeps_every_record_and_says_so(read, name):
    found = read(written(name), skip_rows_after_header=1, skip_footer=1)
    assert found.table["N"] == [12, 7, 30, 49]
    assert "`source.skip_footer`" in found.warnings["option_ignored"]


def test_a_skipped_record_has_no_say_in_the_types(read):
    text = '[{"N": 12}, {"N": 7}, {"N": "3 trees", "note": "end"}]'
    assert read(text, "t.json", skip_footer=1).frame.schema == {"N": pl.Int64}


def test_a_line_above_json_lines_can_be_skipped(read):
    found = read('{"exported": "today"}\n{"n": 1}\n{"n": 2}\n', "t.jsonl", skip_rows=1)
    assert (found.table, found.warnings) == ({"n": [1, 2]}, {})


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("t.csv", {"sheet": "x", "keep_index": True}),
        ("t.xlsx", {"encoding": "cp1252", "delimiter": ";", "keep_index": True}),
        ("t.html", {"keep_index": True}),
        ("lists.json", {"sheet": "x", "keep_index": True}),
        ("t.json", {"sheet": "x", "skip_rows": 1, "header_row": 2, "keep_blank_rows": True}),
        ("t.jsonl", {"sheet": "x", "no_header": True}),
        ("split.json", {"sheet": "data", "keep_index": True}),
        ("t.parquet", {"keep_index": True, "skip_rows": 1}),
        ("t.por", {"encoding": "cp1252"}),
    ],
)
def test_an_option_with_no_effect_is_named(read, name, options):
    found = read(written(name), **options)
    assert found.table == read(Path(name)).table
    assert all(f"`source.{key}`" in found.warnings["option_ignored"] for key in options)


def test_a_table_name_given_for_a_file_is_reported():
    with pytest.warns(UserWarning, match="--table .* had no effect.* --sheet"):
        assert read_source(written("t.xlsx"), table="trees", skip_footer=1).height == 3


def test_an_option_with_an_effect_is_not_reported(read):
    found = read(written("keyed.json"), sheet="rows", encoding="utf-8", missing_values=["elm"])
    assert "option_ignored" not in found.warnings


def test_json_objects_are_checked_for_width():
    widths = []
    read_file(written("t.json"), FileOptions(), widths.append)
    assert widths == [2]


@pytest.mark.parametrize("name", ["^a$", "*"])
def test_a_column_named_like_a_pattern_is_looked_at_for_a_total(read, name):
    Path("t.csv").write_text(f"tree,{name}\nash,1\nelm,2\noak,4\nyew,8\nfir,15\n")
    found = read(Path("t.csv"))
    assert found.table[name] == [1, 2, 4, 8, 15]
    assert "footer_doubtful" in found.warnings
