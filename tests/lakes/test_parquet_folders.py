from contextlib import ExitStack
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import polars as pl
import pyarrow as pa
import pytest

from mdcore_connectors import SourceError
from mdcore_connectors.files.parquet_file import ParquetFile
from mdcore_connectors.sources import read_whole
from tests.lakes.reading import opened, read, write


@pytest.fixture
def asked(monkeypatch):
    """Each file that is read, with the columns asked of it and how many rows it gave."""
    calls, frames = [], ParquetFile.frames

    def recorded(file, names, hints):
        pieces = list(frames(file, names, hints))
        calls.append((file.address.name, list(names), sum(map(len, pieces))))
        return pieces

    monkeypatch.setattr(ParquetFile, "frames", recorded)
    return calls


def test_a_folder_is_its_data_files_in_the_order_of_their_numbers():
    for name, x in {"part-10.parquet": 3, "part-2.parquet": 2, "000000_0": 1}.items():
        write(f"t/{name}", {"x": [x]})
    for name in ("_temporary/0/a.parquet", ".a.parquet", "_metadata", "a.parquet._COPYING_"):
        write(f"t/{name}", {"x": [99]})
    Path("t/_SUCCESS").touch()
    Path("t/part-2.parquet.crc").write_text("crc")
    Path("t/circle").symlink_to(".")
    found = read("t")
    assert (found.table, found.notes) == ({"x": [1, 2, 3]}, [])
    Path("t/more.csv").write_text("x\n4\n")
    assert "more.csv" in read("t").warnings["files_skipped"]


@pytest.mark.parametrize(
    ("pattern", "values"),
    [
        ("t/*.parquet", [0]),
        ("t/**/*.parquet", [0, 1, 2, 3]),
        ("t/y=202[56]/a.parquet", [1, 2]),
        ("t/y=*6", [2, 3]),
        ("t/*/?.parquet", [1, 2, 3]),
    ],
)
def test_a_glob_chooses_files(pattern, values):
    for x, name in enumerate(["a", "y=2025/a", "y=2026/a", "y=2026/b"]):
        write(f"t/{name}.parquet", {"x": [x]})
    assert read(pattern).table["x"] == values


@pytest.mark.parametrize(
    ("folders", "values"),
    [
        (["p=7", "p=-1", "p=__HIVE_DEFAULT_PARTITION__"], [7, -1, None]),
        (["p=007", "p=12"], ["007", "12"]),
        (["month=07", "month=12"], [7, 12]),
        (["p=2026-01-31"], [date(2026, 1, 31)]),
        (["p=2026-02-31"], ["2026-02-31"]),
        (["p=2026-01-31 08%3A30%3A00"], [datetime(2026, 1, 31, 8, 30)]),
        (["p=false", "p=true"], [False, True]),
        (["p=0.5", "p=2.0"], [0.5, 2.0]),
        (["p=1.1", "p=1.10"], ["1.1", "1.10"]),
        (["p=NA", "p=a%2Fb%3Dc"], ["NA", "a/b=c"]),
        (["_p=99999999999999999999"], ["99999999999999999999"]),
    ],
)
def test_partitions_become_columns(folders, values):
    for folder in folders:
        write(f"t/{folder}/a.parquet", {"x": [1]})
    found = read("t").frame.to_series(1).to_list()
    assert (found, list(map(type, found))) == (values, list(map(type, values)))


def test_a_file_that_holds_its_partition_column_keeps_its_own_values():
    write("t/p=1/a.parquet", {"x": [1], "p": [5]})
    write("t/p=2/a.parquet", {"x": [2]})
    assert read("t").table == {"x": [1, 2], "p": [5, 2]}
    assert read("t", where="p = 5").table["x"] == [1]


def test_a_column_that_came_later_keeps_its_values():
    write("t/1.parquet", {"x": [1], "old": ["a"]})
    write("t/2.parquet", {"new": [Decimal("0.10")], "x": [2]})
    found = read("t")
    assert found.table == {"x": [1, 2], "old": ["a", None], "new": [None, Decimal("0.10")]}
    assert "1.parquet" in found.warnings["column_not_in_all_files"]
    assert read("t", columns=["new"], where="new IS NULL").table == {"new": [None]}


NOON = datetime(2026, 1, 1, 12)


@pytest.mark.parametrize(
    ("first", "second", "dtype", "values"),
    [
        (pa.array([1], pa.int8()), [2**40], pl.Int64, [1, 2**40]),
        ([-1], pa.array([2**63], pa.uint64()), pl.Decimal(20, 0), [-1, 2**63]),
        ([1], [0.5], pl.Float64, [1.0, 0.5]),
        ([Decimal("99.5")], [Decimal("0.125")], pl.Decimal(5, 3), [99.5, 0.125]),
        ([NOON.date()], [NOON], pl.Datetime("us"), [NOON.replace(hour=0), NOON]),
        ([None], [NOON], pl.Datetime("us"), [None, NOON]),
        (pa.array([None], pa.float64()), [True], pl.Boolean, [None, True]),
        ([7], ["007"], pl.String, ["7", "007"]),
        ([{"a": 1}], [{"a": 2, "b": 3}], pl.String, ['{"a": 1}', '{"a": 2, "b": 3}']),
        (
            [NOON],
            [NOON.replace(tzinfo=UTC)],
            pl.String,
            ["2026-01-01 12:00:00", "2026-01-01 12:00:00+00:00"],
        ),
    ],
)
def test_files_of_different_types_lose_no_value(first, second, dtype, values):
    write("t/1.parquet", {"x": first})
    write("t/2.parquet", {"x": second})
    found = read("t")
    assert (found.frame["x"].dtype, found.table["x"]) == (dtype, values)
    assert ("types_differ" in found.warnings) == (dtype == pl.String)


def test_a_value_that_the_common_type_would_change_is_refused():
    write("t/1.parquet", {"x": [2**53 + 1]})
    write("t/2.parquet", {"x": [0.5]})
    with pytest.raises(SourceError, match="cannot hold 9007199254740993 exactly"):
        read("t")


def test_a_far_int96_date_in_one_file_sets_the_unit_for_all():
    moments = [NOON, datetime(9999, 12, 31)]
    for number, moment in enumerate(moments):
        write(f"t/{number}.parquet", {"t": [moment]}, use_deprecated_int96_timestamps=True)
    assert read("t").table == {"t": moments}
    assert read("t", where="t > '3000-01-01'").table == {"t": moments[1:]}


def test_columns_and_where_reach_the_files(asked):
    for day in (1, 2):
        write(f"t/day=2026-01-0{day}/a.parquet", {"x": range(100), "y": range(100), "z": [0] * 100})
    found = read("t", columns=["y"], where="day > '2026-01-01' AND x < 3")
    assert found.table == {"y": [0, 1, 2]}
    assert asked == [("day=2026-01-02/a.parquet", ["y", "x"], 3)]


@pytest.mark.parametrize(
    "where",
    [
        "p = 1 OR x = 3",
        "NOT (p = 1 AND x = 0)",
        "p IS NULL",
        "p IN (1, 2) AND x % 2 = 0",
        "row_number() OVER () <= 3",
        '"^a$" > 1',
        "self.x > 2",
        "false",
        "p = 1 AND x < 0.5",
        "code = 7",
        "code = '07'",
    ],
)
def test_a_filter_chooses_the_rows_that_it_would_in_one_file(where):
    whole = pl.DataFrame({"x": range(6), "^a$": range(6), "p": [1, 1, 2, 2, None, None]})
    whole = whole.with_columns(code=pl.lit("07"))
    whole.write_parquet("whole.parquet")
    for folder, x in {"1": [0, 1], "2": [2, 3], "__HIVE_DEFAULT_PARTITION__": [4, 5]}.items():
        write(f"t/p={folder}/code=07/a.parquet", {"x": x, "^a$": x})
    assert read("t", where=where).table == read("whole.parquet", where=where).table


def test_the_files_are_fixed_when_the_source_is_opened():
    write("t/1.parquet", {"x": [1]})
    with ExitStack() as stack:
        source = opened("t", stack)
        write("t/2.parquet", {"x": [2]})
        assert read_whole(source)[1]["x"].to_list() == [1]
        Path("t/1.parquet").unlink()
        with pytest.raises(SourceError, match="is gone"):
            read_whole(source)


@pytest.mark.parametrize(
    ("name", "content", "url", "words"),
    [
        ("t/a.csv", b"x\n1\n", "t/*.csv", "no Parquet files, only others such as a.csv"),
        ("t/_SUCCESS", b"", "t", "no Parquet files"),
        ("t/a.parquet", b"", "t", "a.parquet cannot be read as Parquet"),
        ("t/a.parquet", b"PAR1 cut off", "t", "a.parquet cannot be read as Parquet"),
        ("t/a.parquet", b"", "u/*.parquet", "There is nothing at"),
    ],
)
def test_what_is_no_table_is_refused(name, content, url, words):
    Path("t").mkdir()
    Path(name).write_bytes(content)
    with pytest.raises(SourceError, match=words):
        read(url)
