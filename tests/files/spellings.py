"""Tables with known values, and the many ways in which people and programs write them."""

import bz2
import csv
import gzip
import html
import io
import json
import lzma
import zipfile
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import pyarrow as pa
import xlsxwriter
from hypothesis import strategies as st


def mostly(usual, unusual, odds):
    """One of `usual`, `odds` times for each time that it is one of `unusual`."""
    return st.sampled_from(usual * (odds * len(unusual)) + unusual * len(usual))


# A decimal mark and a thousands separator.
LOCALES = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]
DAYS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%d%b%Y"]
SHORT_DAYS = ["%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%y/%m/%d", "%d-%b-%y", "%d.%m.%y"]
KNOWN_GAPS = ["", "", "NA", "NULL", "#N/A", ".", "-", ":", "?", "**", "***", "[x]", ".a", "NaN"]
STRANGE_GAPS = ["n.d.", "refused", "<0.5", "x", "/"]
WORDS = ["north", "Zürich", "São Paulo", "a, b", 'the "old" one', "x;y", "NA", "crème", "open"]
NAMES = ["size", "Net weight", "when", "Größe", "q1", "rate (%)", "kind", "n"]
TITLES = [[], [], [], [["Stock at the year's end"]], [["Stock, by depot"], []]]
TITLES += [[[f"# note {n}"] for n in range(15)], [["Made by", "export"], ["Rows", "all"], []]]


@dataclass
class Column:
    name: str
    values: list
    cells: list


@dataclass
class Case:
    name: str
    content: bytes
    columns: list


def _number(value, places, locale):
    return f"{value:,.{places}f}".translate({ord("."): locale[0], ord(","): locale[1]})


def _cell(kind, random, locale, day_format):
    """A value, and its text."""
    if kind in ("count", "large"):
        value = random.randint(0, 60 if kind == "count" else random.choice([9_000, 3_000_000]))
        return value, _number(value, 0, locale)
    if kind in ("price", "score"):
        places, top = (2, 5_000) if kind == "price" else (3, 9)
        value = round(random.uniform(-top / 10 if kind == "price" else 1, top), places)
        return value, _number(value, places, locale)
    if kind in ("day", "moment"):
        value = date(1925, 1, 1) + timedelta(random.randrange(40_000))
        if kind == "day":
            return value, value.strftime(day_format)
        value = datetime(*value.timetuple()[:3], random.randrange(24), random.randrange(60))
        return value, value.strftime(day_format + " %H:%M")
    if kind == "flag":
        return (value := random.random() < 0.5), str(value).upper()
    if kind == "choices":
        text = ",".join(sorted(random.sample("12345", random.randint(1, 2))))
    else:
        text = f"0{random.randrange(9999):04}" if kind == "code" else random.choice(WORDS)
    return text, text


@st.composite
def _columns(draw, random, file_locale):
    rows, file_days = draw(st.integers(3, 25)), draw(mostly(DAYS, SHORT_DAYS, 6))
    usual = ["count", "large", "price", "score", "day", "moment", "flag", "code", "word"]
    kinds = ["count", *draw(st.lists(mostly(usual, ["choices"], 14), min_size=1, max_size=4))]
    columns = []
    for kind, name in zip(kinds, random.sample(NAMES, len(kinds)), strict=True):
        is_foreign = random.random() < 0.06  # As when two exports are pasted side by side.
        locale = random.choice(LOCALES) if is_foreign else file_locale
        days = random.choice(DAYS) if is_foreign else file_days
        is_text = kind in ("choices", "code", "word")
        gap = "" if is_text else draw(mostly(KNOWN_GAPS, STRANGE_GAPS, 20))
        # The first column has no gap, so that no row is blank.
        share = draw(st.sampled_from([0, 0.1, 0.3, 0.7])) if columns else 0
        gaps = random.sample(range(rows), int(share * rows))
        pairs = [
            (None, gap) if r in gaps else _cell(kind, random, locale, days) for r in range(rows)
        ]
        columns.append(Column(name, *map(list, zip(*pairs, strict=True))))
    random.shuffle(columns)
    return columns


def _rows(draw, columns, records):
    """A title, the header and the records. Columns with no header take the reader's names."""
    header = [[column.name for column in columns]]
    style = draw(mostly(["plain"], ["none", "units"], 12))
    if style == "none":
        header = []
        for n, column in enumerate(columns, 1):
            column.name = f"column_{n}"
    elif style == "units":
        header.append([f"unit {letter}" for letter, _ in zip("abcde", columns, strict=False)])
    return [*draw(st.sampled_from(TITLES)), *header, *map(list, records)]


def _delimited(draw, columns, locale):
    usual = [";", ";", "\t"] if locale[0] == "," else [",", ",", "\t", "|"]
    delimiter = draw(mostly(usual, [",", ";"], 8))
    rows = _rows(draw, columns, zip(*(column.cells for column in columns), strict=True))
    if draw(mostly([False], [True], 4)):
        rows = [[*row, *[""] * len(columns)][: max(len(row), len(columns))] for row in rows]
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    ending = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(rows)
    encoding = draw(mostly(["utf-8", "utf-8-sig", "utf-16"], ["cp1252", "mac_roman"], 10))
    return draw(st.sampled_from([".csv", ".txt", ".dat"])), text.getvalue().encode(encoding)


def _own_cells(column, as_text, kinds):
    """The values that the format can hold as they are, and text for the rest."""
    return [
        value if isinstance(value, kinds) and not as_text else cell or None
        for value, cell in zip(column.values, column.cells, strict=True)
    ]


def _workbook(draw, columns, _):
    cells = [_own_cells(c, draw(mostly([False], [True], 5)), int | float | date) for c in columns]
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True, "default_date_format": "d/m/yy"}) as book:
        if draw(st.booleans()):
            lookup = book.add_worksheet("lookup")
            for line in range(4):
                lookup.write_row(line, 0, [f"key {line}", line])
            lookup.hide()
        sheet = book.add_worksheet("data")
        sheet.activate()
        for line, row in enumerate(_rows(draw, columns, zip(*cells, strict=True))):
            sheet.write_row(line, 0, row)
    return ".xlsx", content.getvalue()


def _json(draw, columns, _):
    cells = [_own_cells(column, False, int | float) for column in columns]
    names = [column.name for column in columns]
    records = [dict(zip(names, row, strict=True)) for row in zip(*cells, strict=True)]
    layout = draw(st.sampled_from(["lines", "records", "wrapped", "columns"]))
    if layout == "lines":
        return ".jsonl", "".join(json.dumps(record) + "\n" for record in records).encode()
    by_column = dict(zip(names, cells, strict=True))
    document = {"records": records, "wrapped": {"rows": records}, "columns": by_column}[layout]
    return ".json", json.dumps(document, indent=1).encode()


def _html(draw, columns, _):
    rows = _rows(draw, columns, zip(*(column.cells for column in columns), strict=True))
    lines = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows)
    return ".xls", f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>".encode()


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


PACKINGS = {
    ".gz": gzip.compress,
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
    ".zst": lambda content: pa.compress(content, "zstd", asbytes=True),
    ".zip": lambda content: zipped(table=content),
}


@st.composite
def cases(draw):
    random, locale = draw(st.randoms(use_true_random=True)), draw(st.sampled_from(LOCALES))
    columns = draw(_columns(random, locale))
    write = draw(st.sampled_from([*[_delimited] * 6, _workbook, _workbook, _json, _html]))
    suffix, content = write(draw, columns, locale)
    if packing := draw(mostly([""], list(PACKINGS), 5)):
        suffix, content = suffix + packing, PACKINGS[packing](content)
    return Case("table" + suffix, content, columns)
