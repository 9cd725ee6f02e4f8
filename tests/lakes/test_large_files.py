"""A file that is read in pieces gives what it gives when it is read whole."""

import gzip
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, Phase, given, settings

from mdcore_connectors import sorting
from mdcore_connectors.files import (
    delimited,
    first_values,
    large_text,
    reader,
    regular_text,
    scan,
    witnesses,
)
from tests.files.spellings import cases
from tests.lakes.reading import read, streams_alike, write


@pytest.fixture(autouse=True)
def _every_file_is_large(monkeypatch):
    monkeypatch.setattr(reader, "LARGE_BYTES", 0)
    monkeypatch.setattr(scan, "_PIECE_CELLS", 1)  # Pieces of 100 rows.
    monkeypatch.setattr(regular_text, "_BLOCK_BYTES", 1500)


def write_column(usual, late, name="x", ending=""):
    """400 rows, of which `late` replaces some by their numbers."""
    cells = [late.get(row, usual(row)) for row in range(400)]
    lines = (f'{n},"{c}"\n' for n, c in [("id", name), *enumerate(cells)])
    Path("t.csv").write_text("".join(lines) + ending)


@pytest.mark.parametrize(
    ("usual", "late"),
    [
        (str, {390: "1.5"}),
        (str, {390: "007"}),
        (str, {250: "unknown", 390: "<5"}),
        (str, {150: "NA", 250: "none", 390: "NA"}),
        (str, {390: "9" * 20}),
        (str, {150: "9007199254740993", 390: "0.5"}),
        (str, {150: "$5", 390: "$ -"}),
        (str, {150: "$5", 390: "€5"}),
        (str, {399: str(sum(range(399)))}),
        (lambda row: str(row + 2), {150: "none", 390: "1"}),
        ("{}.5".format, {390: "0.123456789012345678"}),
        ("{}.5".format, {390: "1234567890123456"}),
        ("{}.5".format, {150: "NaN", 390: "12E3"}),
        ("{}.5".format, {390: "1e999"}),
        (
            lambda row: f".{chr(97 + row % 26)}" if row < 200 else "45000",
            {300: "45001", 390: "45002"},
        ),
        ("+49{}".format, {390: "12"}),
        (lambda row: "true", {250: " FALSE ", 390: "yes"}),
        ("2026-01-01T08:30:00.{}Z".format, {390: "2026-01-01T08:30:00"}),
        ("{}e3".format, {150: "1.5", 390: "1,5"}),
        ("1.{:03}".format, {390: "1.5"}),
        ("1.{:03}".format, {390: "12"}),
        ("{},25".format, {390: "1.234,5"}),
        ("{:05}".format, {}),
        ("{:05}".format, {390: "NA"}),
        ("name {}".format, {390: "1984"}),
        (lambda row: "", {390: "true"}),
        (lambda row: "NA", {}),
        (lambda row: "45000", {150: "45001", 390: "45002"}),
        (lambda row: f"2026-01-{row % 28 + 1:02}", {390: "2026-01-01 08:30:00.123456789"}),
        (lambda row: f"2026-01-{row % 28 + 1:02}", {390: "2026-02-30"}),
        (lambda row: f"03/04/{1600 + row}", {390: "13/04/2026"}),
        (lambda row: f"01/01/{1600 + row}", {150: "13/01/2026", 390: "01/13/2026"}),
    ],
)
@pytest.mark.parametrize("ending", ["", ",\n"], ids=["by Polars", "by Python"])
def test_a_late_cell_has_its_say_in_the_type(usual, late, ending):
    write_column(usual, late, ending=ending)
    assert streams_alike("t.csv")


def test_a_date_that_no_row_settles_is_refused_alike():
    write_column(lambda row: f"03/04/{1600 + row}", {})
    assert streams_alike("t.csv") is None
    assert streams_alike("t.csv", date_order="mdy")


BODY = "".join(f"{row};{row % 7},5;é {row % 3};\n" for row in range(300))


@pytest.mark.parametrize(
    ("content", "options", "streams"),
    [
        (f"\ufeffsep=;\r\nSales\r\n\r\nid;x;x;\r\n{BODY};;;\n1;2\nTotal;5;;\n".encode(), {}, True),
        (f'"\n\nid;x;y;\n{BODY}1;2;"a\nb";late\n'.encode(), {"skip_rows": 2}, True),
        (f"id;x;y;\n{BODY}".encode(), {"skip_footer": 3, "missing_values": ["é 1"]}, True),
        (gzip.compress(f"id;x;y;\n{BODY}".encode()), {"text_columns": ["x"], "sheet": "a"}, True),
        (f"id;x;y;\n{BODY}".encode("cp1252"), {}, False),
        (f"id;x;y;\n{BODY}".encode("utf-16"), {}, False),
        (f"id;x;y;\n{BODY}\x1a".encode(), {}, False),
        (f'id;x;y;\n{BODY}1;2;"padded" ;\n'.encode(), {}, False),
        (b"id;x;y;\n", {}, False),
        (f'id;x;y;\n{BODY}1;2;"open;\n'.encode(), {}, None),
        (f"id;x;y;\n{BODY}1;2;3;4;5\n".encode(), {}, None),
    ],
    ids=range(11),
)
def test_a_text_file_streams_only_if_it_is_clean(content, options, streams, monkeypatch):
    for module in (delimited, large_text):
        monkeypatch.setattr(module, "SAMPLED_CHARACTERS", 500)
    Path("t.csv").write_bytes(content)
    assert streams_alike("t.csv", **options) is streams


@pytest.mark.long
def test_any_spelling_is_read_alike_in_chunks_of_two_rows(monkeypatch):
    monkeypatch.setattr(large_text, "piece_rows", lambda width: 2)
    monkeypatch.setattr(regular_text, "_BLOCK_BYTES", 300)
    monkeypatch.setattr(witnesses, "_SMALLEST_SPLIT", 1)
    monkeypatch.setattr(first_values, "_FIRST_ROWS", 1)
    monkeypatch.setattr(first_values, "_FEW_VALUES", 3)
    streamed = []

    @settings(
        max_examples=60,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(cases())
    def check(case):
        Path(case.name).write_bytes(case.content)
        streamed.append(streams_alike(case.name))

    check()
    assert streamed.count(True) > 5


def test_parquet_has_the_same_types_in_pieces():
    rows = range(250)
    usual = {
        "^a$": rows,
        "price": [Decimal(row) / 100 for row in rows],
        "at": [datetime(2026, 1, 1, second=row % 60) for row in rows],
        "clock": [time(row % 24) for row in rows],
        "level": pa.array([str(row % 3) for row in rows]).dictionary_encode(),
        "nested": [{"a": [row]} for row in rows],
        "nothing": [None] * 250,
        "half": np.ones(250, np.float16),
    }
    zone = timezone(timedelta(hours=5, minutes=30))
    wide = pa.decimal256(76, 38)
    for more in (
        {},
        {"zoned": [datetime(2026, 1, 1, tzinfo=zone)] * 250},
        {"wide": pa.array([Decimal("0.5")] * 249 + [Decimal(10**25)], wide)},
        {"wide": pa.array([Decimal("1e-30")] * 249 + [Decimal(5)], wide)},
        {"far": [datetime(2026, 1, 1)] * 249 + [datetime(9999, 12, 31)]},
    ):
        int96 = {"use_deprecated_int96_timestamps": "zoned" not in more}
        write("t.parquet", usual | more, row_group_size=100, **int96)
        assert streams_alike("t.parquet")


@pytest.mark.parametrize("keep_index", [False, True])
@pytest.mark.parametrize("index", [pd.RangeIndex(5, 505, 2, name="n"), pd.Index([3, 1] * 125)])
def test_a_pandas_index_is_the_same_in_pieces(index, keep_index):
    months = pd.period_range("2020-01", periods=250, freq="M")
    pd.DataFrame({"x": range(250), "month": months}, index).to_parquet("t.parquet")
    assert streams_alike("t.parquet", keep_index=keep_index)
    if index.name:
        assert read("t.parquet", columns=["n"], where="x > 247").table == {"n": [501, 503]}


@pytest.mark.parametrize("key", [["word"], ["number", "day"], ["^a$"], ["flag", "word", "number"]])
def test_a_sort_on_disk_gives_the_order_of_a_sort_in_memory(key, monkeypatch):
    rng = np.random.default_rng(0)
    values = {
        "word": ["", "a", "B", "é", "a much longer text than the others", None],
        "number": [0.0, -0.0, float("nan"), -float("inf"), 1.5, None],
        "day": [date(1, 1, 1), date(2026, 1, 1), None],
        "flag": [True, False, None],
        "^a$": list(range(-300, 300)),
    }
    columns = {
        n: pl.Series(own).gather(rng.integers(len(own), size=700)) for n, own in values.items()
    }
    pl.DataFrame({**columns, "place": range(700)}).write_parquet("t.parquet")
    monkeypatch.setattr(sorting, "_RUN_CELLS", 6 * 90)
    monkeypatch.setattr(sorting, "_BLOCKS_IN_A_RUN", 7)
    on_disk = read("t.parquet", key=key).table["place"]
    monkeypatch.setattr(reader, "LARGE_BYTES", 2**30)
    assert on_disk == read("t.parquet", key=key).table["place"] != list(range(700))
