"""Each format is read with its true values, or refused with the cause."""

import gzip
import io
import tarfile
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter
from pyarrow import orc

from mdcore_connectors import SourceError
from mdcore_connectors.files import unpacking
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.reader import read_file
from mdcore_connectors.location import locate
from tests.files.spellings import PACKINGS, zipped

TABLE = {"tree": ["ash", None, "élm"], "age": [12, 0, None], "girth": [0.5, 1.234, None]}
FRAME = pl.DataFrame(TABLE)
CSV = FRAME.write_csv().encode()


def by_pandas(**settings):
    return lambda path: FRAME.to_pandas().to_json(path, **settings)


WRITERS = {
    "t.dat": FRAME.write_csv,
    "t.xlsx": FRAME.write_csv,
    "t.jsonl": FRAME.write_ndjson,
    "t.json": FRAME.write_json,
    "json.txt": FRAME.write_json,
    **{f"{way}.json": by_pandas(orient=way) for way in ("columns", "index", "split")},
    "t.feather": lambda path: FRAME.write_ipc(path, compression="zstd"),
    "t.arrows": FRAME.write_ipc_stream,
    "t.orc": lambda path: orc.write_table(FRAME.to_arrow(), path),
    "t.dta": lambda path: FRAME.to_pandas().to_stata(path, write_index=False, version=118),
    "t.sav": lambda path: pyreadstat.write_sav(FRAME.to_pandas(), path),
    "t.zsav": lambda path: pyreadstat.write_sav(FRAME.to_pandas(), path, compress=True),
    "t.xpt": lambda path: pyreadstat.write_xport(FRAME.to_pandas(), path),
    "t.sas7bdat": lambda path: pyreadstat.write_sas7bdat(FRAME.to_pandas(), path),
    "t.parquet": FRAME.write_parquet,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_table_packed_or_not(read, name):
    WRITERS[name](name)
    assert locate(name).kind == "file"
    for found in (read(Path(name)), read(gzip.compress(Path(name).read_bytes()), name + ".gz")):
        assert (found.table, found.warnings) == (TABLE, {})


@pytest.mark.parametrize("name", [n for n in WRITERS if n not in ("t.dat", "t.xlsx")])
def test_a_file_that_was_cut_off_is_refused(read, name):
    WRITERS[name](name)
    content = Path(name).read_bytes()
    with pytest.raises(SourceError, match=f"{name} (cannot be read|is not valid)"):
        read(content[: len(content) // 2], name)


@pytest.mark.parametrize("suffix", PACKINGS)
def test_packed_files(read, suffix, monkeypatch):
    name, content = f"trees.2020.csv{suffix}", PACKINGS[suffix](CSV)
    assert read(content, name).table == TABLE
    assert (locate(name).kind, locate(name).stem) == ("file", "trees.2020")
    with pytest.raises(SourceError, match="cannot be read as"):
        read(content[:-12], name)
    monkeypatch.setattr(unpacking, "_ALWAYS_UNPACKED", 2**20)
    with pytest.raises(SourceError, match="unpacks to more than 1 MiB"):
        read(PACKINGS[suffix](b"0\n" * 2**20), name)


def test_a_stem_loses_only_the_suffixes_of_formats():
    names = ["trees.csv", "trees.2020.csv", "trees.2020.zip", "trees.json.csv"]
    assert [locate(n).stem for n in names] == ["trees", "trees.2020", "trees.2020", "trees.json"]


def test_a_new_folder_may_have_the_suffix_of_a_format():
    assert locate("out.data/").kind == "folder"


def test_an_archive_of_several_files(read):
    beside = {"README.txt": "About the trees", "__MACOSX/._t.csv": "\0"}
    assert read(zipped(**beside, **{"data/t.csv": CSV}), "all.zip").table == TABLE
    two = zipped(**{"a.csv": "n\n1\n", "b.csv": CSV})
    with pytest.raises(SourceError, match=r"--member.*a\.csv, b\.csv"):
        read(two, "all.zip")
    assert read(two, "all.zip", member="b.csv").table == TABLE


def tarred():
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("t.csv"))
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"%PDF-1.7\n", "a PDF document"),
        (tarred(), "tar archive"),
        (gzip.compress(gzip.compress(gzip.compress(CSV))), "packed more than twice"),
        ('<?xml version="1.0"?><Workbook></Workbook>', "no HTML table"),
        ("<table><tr><td>a</td></tr><tr><td>1", "ends inside an HTML table"),
        ('{"a": 1}\n{"a": 2,}\n', "Line 2 .* not valid JSON"),
        ('{"a": 1, "a": 2}', "'a' twice"),
        ('{"a": ' + "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value if isinstance(value, str) and value[0].isalpha() else "",
)
def test_what_cannot_be_read_is_named(read, content, cause):
    with pytest.raises(SourceError, match=cause):
        read(content)


def test_json_keeps_its_digits_and_its_text(read):
    found = read(
        '{"id": 9007199254740993, "x": 1.234, "note": " ok ", "tags": [1.10, {"é": null}]}\n'
        '{"id": 1, "x": NaN, "note": "", "day": "2020-02-20", "code": "17"}\n',
        "t.jsonl",
    )
    assert found.table == {
        "id": [2**53 + 1, 1],
        "x": [1.234, None],
        "note": [" ok ", ""],
        "tags": ['[1.10, {"é": null}]', None],
        "day": [None, date(2020, 2, 20)],
        "code": [None, 17],
    }
    assert list(found.warnings) == ["quoted_numbers"]


def test_a_json_document_with_several_lists(read):
    text = '{"links": [{"to": "x"}], "items": [{"n": 1}, {"n": 2}]}'
    assert read(text).table == {"n": [1, 2]}
    assert "--sheet" in read(text).warnings["sheet_chosen"]
    assert read(text, sheet="links").table == {"to": ["x"]}


def test_a_json_list_of_lists_warns_of_a_summary_row(read):
    text = '[["tree", "age"], ["ash", 12], ["elm", 7], ["oak", 30], ["All trees", 49]]'
    found = read(text, "t.json")
    assert (found.table["age"], list(found.warnings)) == ([12, 7, 30, 49], ["footer_doubtful"])
    assert read(text, "t.json", skip_footer=1).table["age"] == [12, 7, 30]
    assert not read(text, "t.json", skip_footer=0).warnings


def test_a_json_list_of_lists_is_checked_for_width():
    Path("t.json").write_text('[["tree", "age"], ["ash", 12]]')
    widths = []
    read_file(Path("t.json"), FileOptions(), widths.append)
    assert widths == [2]


def test_half_a_character_in_a_json_list_of_lists_is_named(read):
    with pytest.raises(SourceError, match="half a character"):
        read(r'[["tree", "age"], ["\ud83c", 12]]', "t.json")


def test_html_saved_as_a_workbook(read):
    found = read(
        "<html><style>td {}</style><table><tr><th>plot<th>tree<th>age"
        "<tr><td rowspan=2>N&amp;W<td><b>red</b> oak<td>12<tr><td>elm<td>&nbsp;</table>",
        "t.xls",
    )
    assert found.table == {"plot": ["N&W", "N&W"], "tree": ["red oak", "elm"], "age": [12, None]}


@pytest.mark.parametrize("encoding", ["mac_roman", "cp850", "cp1252"])
def test_western_code_pages(read, encoding):
    names = ["Chloé", "Noël", "Françoise"]
    found = read("\n".join(["name", *names]).encode(encoding))
    assert found.table == {"name": names}
    assert encoding in found.warnings["encoding_guessed"]


def test_a_byte_that_cp1252_lacks_is_kept(read):
    for options in ({}, {"encoding": "windows-1252"}):
        assert read(b"v\nth\xe9\n\x90 1\n", **options).table == {"v": ["thé", "\x90 1"]}


def workbook(fill):
    with xlsxwriter.Workbook("book.xlsx") as book:
        fill(book)
    return Path("book.xlsx")


def sheet_of(book, rows, name=None):
    sheet = book.add_worksheet(name)
    for line, row in enumerate(rows):
        sheet.write_row(line, 0, row)
    return sheet


def test_a_workbooks_own_numbers_know_no_locale(read):
    rows = [["own", "typed", "mixed"], [4.705, "17,25", 4.705], [6.018, "0,5", "0,75"]]
    path = workbook(lambda book: sheet_of(book, rows))
    for found in (read(path), read(path, decimal=",")):
        assert found.table == {"own": [4.705, 6.018], "typed": [17.25, 0.5], "mixed": [4.705, 0.75]}
        assert found.warnings == {}


def test_a_hidden_sheet_is_read_only_on_request(read):
    def fill(book):
        sheet_of(book, [["key", "word"], [1, "a"], [2, "b"], [3, "c"]], "lists").hide()
        sheet_of(book, [FRAME.columns, *FRAME.rows()]).activate()

    found = read(workbook(fill))
    assert (found.table, found.warnings) == (TABLE, {})
    assert read(workbook(fill), sheet="lists").frame.columns == ["key", "word"]


def test_merged_cells(read):
    def fill(book):
        sheet = sheet_of(book, [[], ["plot", "a", "b"], ["", 1, 2], ["", 3, 4], ["south"]])
        sheet.merge_range("A1:C1", "Plots of the park")
        sheet.merge_range("A3:A4", "north")
        sheet.merge_range("B5:C5", 9)

    found = read(workbook(fill))
    assert found.table == {"plot": ["north", "north", "south"], "a": [1, 3, 9], "b": [2, 4, None]}
    assert "line 5" in found.warnings["merged_cells"]


def test_formulas_that_were_never_calculated(read):
    def fill(book):
        sheet_of(book, [["a", "b"], [1, 2], [3]]).write_formula("B3", "=A3*2", None, "")

    assert list(read(workbook(fill)).warnings) == ["formulas_without_values"]


def test_int96_timestamps_far_from_today(read):
    far = [datetime(1, 1, 1), datetime(9999, 12, 31, 23, 59, 59), None]
    table = pa.table({"far": far, "near": pa.array([1, 2, 3], pa.timestamp("ns"))})
    pq.write_table(table, "t.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    frame = read(Path("t.parquet")).frame
    assert (frame["far"].to_list(), frame["near"].to_physical().to_list()) == (far, [1, 2, 3])


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (pa.array([Decimal("12.5")], pa.decimal256(76, 38)), Decimal("12.5")),
        (pa.array([Decimal("7" * 45)], pa.decimal256(45, 0)), "7" * 45),
        (pa.array([0], pa.timestamp("us", "+05:45")), datetime(1970, 1, 1, tzinfo=UTC)),
        (pa.array([[1, 2]], pa.list_view(pa.int8())), "[1, 2]"),
        (pa.array(pd.period_range("2021-03", periods=1, freq="M").array), "2021-03"),
    ],
    ids=["decimal", "long decimal", "offset", "list view", "period"],
)
def test_parquet_types_that_polars_lacks(read, capfd, values, expected):
    pq.write_table(pa.table({"v": values, "n": [1]}), "t.parquet")
    assert read(Path("t.parquet")).table == {"v": [expected], "n": [1]}
    assert capfd.readouterr().err == ""


def test_a_pandas_index(read):
    frame, path = pd.DataFrame({"age": [12, 7, 30]}), Path("t.parquet")
    frame.iloc[[2, 0, 1]].to_parquet(path)
    assert read(path).table == {"age": [30, 12, 7]}
    assert "--keep-index" in read(path).warnings["index_skipped"]
    assert read(path, keep_index=True).table["__index_level_0__"] == [2, 0, 1]
    for labels in (pd.RangeIndex(4, 7, name="tag"), pd.Index([9, 2, 5], name="tag")):
        frame.set_axis(labels).to_parquet(path)
        assert read(path).table == {"age": [12, 7, 30], "tag": list(labels)}


def test_an_option_that_a_format_has_no_use_for_is_reported(read):
    FRAME.write_parquet("t.parquet")
    found = read(Path("t.parquet"), missing_values=["ash"])
    assert "--missing-values" in found.warnings["option_ignored"]


def test_spss_gaps_codes_and_times(read):
    frame = pd.DataFrame({"code": [1, -9, 2], "at": [60, 0, 3600], "took": [60, 90_000, -60]})
    pyreadstat.write_sav(
        frame.assign(day=date(1950, 6, 7)),
        "t.sav",
        missing_ranges={"code": [-9]},
        variable_value_labels={"code": {1: "yes", 2: "no"}},
        variable_format={"at": "TIME8", "took": "TIME8"},
    )
    found = read(Path("t.sav"))
    assert found.table == {
        "code": [1, None, 2],
        "at": [time(0, 1), time(0), time(1)],
        "took": [timedelta(minutes=1), timedelta(hours=25), timedelta(minutes=-1)],
        "day": [date(1950, 6, 7)] * 3,
    }
    assert found.frame.schema["code"] == pl.Int64
    assert {note.code for note in found.notes} == {"missing_markers", "value_labels_unused"}


def test_a_statistical_file_whose_first_rows_are_empty(read):
    late = [None] * 500 + [0.5]
    pyreadstat.write_dta(pd.DataFrame({"late": late, "n": 1}), "t.dta")
    assert read(Path("t.dta")).table["late"] == late


def test_the_flags_reach_the_reader(cli):
    Path("t.zip").write_bytes(zipped(**{"a.csv": "n\n", "b.csv": "Trees\n12,0.5\n7,\n9,2.5\n"}))
    outcome = cli("profile", "t.zip", "--member", "b.csv", "--no-header", "--skip-rows", 1)
    assert outcome.status == 0, outcome.err
    assert "column_2" in outcome.out
