"""A file as people save it gives the same table as a clean one."""

from datetime import date, datetime
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

from mdcore import InputError
from mdcore_connectors import SourceError
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.reader import read_file
from mdcore_flows import run_job
from mdcore_flows.job.job_file import load_job

EXPECTED = pl.DataFrame(
    {
        "zip": ["01067", "80331", "00501", "10115"],
        "town": ["Zürich", "São Paulo", None, "Besançon"],
        "country": ["CH", "BR", "NA", "FR"],
        "amount": [1234.5, None, -0.25, 7.0],
        "day": [date(2025, 4, 3), date(2025, 12, 31), None, date(2024, 2, 29)],
    }
)
CLEAN = """zip,town,country,amount,day
01067,Zürich,CH,1234.5,2025-04-03
80331,São Paulo,BR,,2025-12-31
00501,,NA,-0.25,
10115,Besançon,FR,7,2024-02-29
"""


def with_dates(*spelled):
    text = CLEAN
    for iso, other in zip(("2025-04-03", "2025-12-31", "2024-02-29"), spelled, strict=True):
        text = text.replace(iso, other)
    return text


SAVED = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "excel's hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "thousands": CLEAN.replace("1234.5", '"1,234.50"'),
    "title": "Orders for April\n\n" + CLEAN,
    "padded title": "Orders,,,,\n,,,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n8", "\n\n,,,,\n8") + "\n\n",
    "total": CLEAN + "Total,,,1241.25,\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    "padding": CLEAN.replace(",", " ,  "),
    "day first": with_dates("03/04/2025", "31/12/2025", "29/02/2024"),
    "month first": with_dates("4/3/2025", "12/31/2025", "2/29/2024"),
    "dots": with_dates("03.04.2025", "31.12.2025", "29.02.2024"),
    "month names": with_dates("3-Apr-2025", '"December 31, 2025"', "29 Feb 2024"),
    **{gap: CLEAN.replace("BR,,", f"BR,{gap},") for gap in ("NA", "NULL", "#N/A", ".", "-")},
}


def read(content, name="saved.csv", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_file(Path(name), FileOptions(**options))[0]


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_table(way):
    found = read(SAVED[way])
    assert found.schema == EXPECTED.schema
    assert found.equals(EXPECTED)


def test_a_cyrillic_code_page():
    towns = ["Москва", "Новосибирск", "Екатеринбург", "Нижний Новгород", "Челябинск"]
    text = "город,n\n" + "".join(f"{town},1\n" for town in towns)
    assert read(text.encode("cp1251"))["город"].to_list() == towns


@pytest.mark.slow
def test_a_workbook_with_a_cover_sheet_and_a_title():
    with xlsxwriter.Workbook("book.xlsx", {"default_date_format": "dd/mm/yyyy"}) as book:
        book.add_worksheet("Cover").write(0, 0, "Read me")
        sheet = book.add_worksheet("Data")
        sheet.write(0, 0, "Orders for April")
        for line, row in enumerate([EXPECTED.columns, *EXPECTED.rows()], 2):
            sheet.write_row(line, 0, row)
        sheet.write_formula(4, 3, "=NA()", None, "#N/A")
    assert read_file(Path("book.xlsx"), FileOptions())[0].equals(EXPECTED)
    assert run_job({"source": "book.xlsx"}).rows == 4
    with pytest.raises(SourceError, match="Did you mean 'Data'"):
        read_file(Path("book.xlsx"), FileOptions(sheet="data"))


def test_digits_are_never_rounded_away():
    frame = read("id,exact\n9007199254740993,0.123456789012345678901\n1,2\n")
    assert (frame["id"][0], str(frame["exact"][0])) == (2**53 + 1, "0.123456789012345678901")
    assert read("at\n2025-01-02 03:04:05.000006\n")["at"][0] == datetime(2025, 1, 2, 3, 4, 5, 6)


@pytest.mark.parametrize(
    ("text", "flag", "option", "value"),
    [
        (
            "n,v\n1,03/04/2025\n2,05/06/2025\n",
            "--date-order",
            {"date_order": "dmy"},
            date(2025, 4, 3),
        ),
        ("n;v\n1;1.234\n2;5.678\n", "--decimal", {"decimal": ","}, 1234),
    ],
)
def test_an_ambiguity_names_its_line_and_the_option(text, flag, option, value):
    with pytest.raises(SourceError, match=f"Line 2 .* column 'v'.*{flag}"):
        read(text)
    assert read(text, **option)["v"][0] == value


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b\n1,2\n3,4\n5,6,7\n", "Line 4 .* 3 cells"),
        ('a,b\n1,"2\n3,4\n', "line 2 .* unclosed quote"),
        (b"\x1f\x8b\x08\x00\x00\x00\x01\x02", "cannot be read as gzip"),
        (b"\x89PNG\x08\x00\x00\x00\x01\x02", "not a text file"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(content, cause):
    with pytest.raises(SourceError, match=cause):
        read(content)


JOB = """name: Größe
source:
  url: orders.csv
columns:
  no: {missing_values: [NO, 010, -1]}
"""


@pytest.mark.parametrize(
    "saved",
    [
        *(JOB.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        JOB.replace("\n", " \r\n").encode(),
        JOB.replace("  ", "\t").encode(),
        JOB.replace("  ", "\xa0\xa0").encode(),
    ],
)
def test_a_job_file_gets_the_same_care(saved):
    Path("job.yaml").write_bytes(saved)
    job = load_job(Path("job.yaml"))
    assert (job.name, job.columns["no"].missing_values) == ("Größe", ["NO", "010", -1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("source: a.csv\nsource: b.csv\n", "Line 2 .* given twice"),
        ("source: “a.csv”\n", "curly quotes"),
        ("source: !!python/object/apply:os.getcwd []\n", "not valid YAML"),
    ],
)
def test_a_doubtful_job_file_is_refused(text, cause):
    Path("job.yaml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=cause):
        load_job(Path("job.yaml"))
