"""Clean text is read by a faster way, which must give what the reader of whole files gives."""

import random
from datetime import UTC, date, datetime
from pathlib import Path

import polars as pl
import pytest

from mdcore_connectors.files import cell_types, large_text, reader, regular_text, witnesses
from mdcore_flows import read_source
from tests.lakes.reading import streams_alike


@pytest.fixture
def _in_small_blocks(monkeypatch):
    monkeypatch.setattr(reader, "LARGE_BYTES", 0)
    monkeypatch.setattr(regular_text, "_BLOCK_BYTES", 2000)


@pytest.fixture
def slow_splits(monkeypatch):
    calls, split = [], large_text._split_by_python
    monkeypatch.setattr(large_text, "_split_by_python", lambda *a: calls.append(a) or split(*a))
    return calls


@pytest.mark.parametrize(
    "writing",
    [{}, {"null_value": "NA"}, {"line_terminator": "\r\n", "quote_style": "non_numeric"}],
    ids=["plain", "marks", "quoted"],
)
def test_the_slow_rules_see_few_rows_of_a_clean_file(writing, monkeypatch):
    rows = range(40_000)
    table = pl.DataFrame(
        {
            "id": rows,
            "count": [None if row % 9000 == 8999 else -row for row in rows],
            "share": [None if row % 7 == 0 else 1e-7 * row**3 / 3 for row in rows],
            "paid": [row % 3 == 0 for row in rows],
            "day": [date.fromordinal(700_000 + row) for row in rows],
            "at": [datetime.fromtimestamp(row * 1000.25, UTC) for row in rows],
            "note": [f'a "b",\nc {row}' if row % 50 == 0 else "Zoë" for row in rows],
        }
    )
    table.write_csv("t.csv", **writing)
    seen, readings = [], cell_types.readings

    def counted(grid, *others):
        seen.append(len(grid.lines))
        return readings(grid, *others)

    for module in (cell_types, witnesses, large_text):
        monkeypatch.setattr(module, "readings", counted)
    monkeypatch.setattr(large_text, "_split_by_python", None)
    if "null_value" in writing:
        with pytest.warns(UserWarning, match=r"'NA' count as missing: (4|5,715) in all"):
            assert read_source("t.csv").equals(table)
    else:
        assert read_source("t.csv").equals(table)
    assert max(seen) < 200


@pytest.mark.usefixtures("_in_small_blocks")
@pytest.mark.parametrize(
    ("late", "is_regular"),
    [
        ('1,"a\r\nb",""\n2,x,<5\n', True),
        (" 1 ,\xa0a\u3000,\t2\n", True),
        ("Total,a,2\n1,a,2\n\n\r\n", True),
        ("1,a,2", True),
        ("1,a\n1,a,2,\n", False),
        ("1,a\n" + "1,a,2" + "," * 257 + "\n", False),
        ("\n1,a,2\n", False),
        (' ,"",\t\n1,a,2\n', False),
        ("1,a,2\r1,a,2\n", False),
        ('1,a"b,2\n1,c"d,2\n', False),
        ('1, "a,b",2\n', False),
        ('1,"a"b,2\n', False),
        ('1,a,"2\n', False),
        ("Total,,2\n", False),
        (f"1,{'a' * 3000},2\n", False),
    ],
    ids=range(15),
)
def test_unusual_rows_are_left_to_the_slow_reader(late, is_regular, slow_splits):
    usual = "".join(f"{row},word,{row % 7}\n" for row in range(400))
    Path("t.csv").write_bytes(f"id,name,size\n{usual}{late}".encode())
    streams_alike("t.csv")
    assert (not slow_splits) == is_regular


@pytest.mark.parametrize(("late", "streams"), [("NA", True), ("unknown", False)])
def test_a_late_cell_in_every_column_starts_no_long_search(late, streams, monkeypatch):
    rows = (
        ";".join(late if row == 900 * (j + 1) else f"{row},25" for j in range(16))
        for row in range(20_000)
    )
    Path("t.csv").write_text("\n".join([";".join(f"v{j}" for j in range(16)), *rows]))
    monkeypatch.setattr(witnesses.Witnesses, "_rows_that_matter", None)
    assert streams_alike("t.csv") is streams


@pytest.mark.usefixtures("_in_small_blocks")
def test_a_late_version_number_gets_its_warning():
    cells = [f"{row}.5" for row in range(400)] + ["3.10"]
    Path("t.csv").write_text("version,n\n" + "".join(f"{cell},1\n" for cell in cells))
    assert streams_alike("t.csv")
    with pytest.warns(UserWarning, match="'3.10' is 3.1"):
        read_source("t.csv")


USUAL = [
    lambda rng: str(rng.randint(-50, 10 ** rng.randint(1, 6))),
    lambda rng: str(rng.randint(1, 6)),
    lambda rng: str(rng.randint(43_000, 46_000)),
    lambda rng: repr(rng.gauss(0, 1) * 10 ** rng.randint(-8, 8)),
    lambda rng: f"{rng.uniform(1, 99):.3f}",
    lambda rng: rng.choice(["true", "False"]),
    lambda rng: f"2026-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}",
    lambda rng: f"2026-03-{rng.randint(10, 31)} 08:{rng.randint(10, 59)}:00",
    lambda rng: f"2026-03-29T01:00:00.{rng.randint(0, 999)}{rng.choice(['Z', '-03:30', '+01'])}",
    lambda rng: f"{rng.randint(0, 2000):05}",
    lambda rng: rng.choice(["red", "x^", "a, b", 'say "hi"', "two\nlines", "NA", "é"]),
    lambda rng: f"${rng.randint(1, 500)}",
    lambda rng: "",
]
ODD = [
    *("NA", "none", "nan", "-", "inf", "-0", "-0.0", "007", "1.", ".5", "+5", "1e5", "12e3", "2-"),
    *(
        "1,5",
        "1.234",
        "9" * 19,
        "0." + "3" * 19,
        "-999",
        " 7",
        "7\xa0",
        "\uff15",
        "<5",
        "5%",
        "TRUE",
    ),
    *("2026-02-30", "2026-1-5", "0000-01-01", "2026-01-01 24:00:00", "2026-01-01 23:59:60"),
    *("2026-01-01T00:00:00", "2026-01-01T00:00:00+15", "01/02/2026", "word", "Total", " "),
]


def random_file(rng):
    makers = rng.choices(USUAL, k=rng.randint(2, 4))
    rows = [[make(rng) * (rng.random() > 0.05) for make in makers] for _ in range(300)]
    for _ in range(rng.randint(0, 3)):
        rng.choice(rows)[rng.randrange(len(makers))] = rng.choice(ODD)
    names = rng.sample(["a", "b", "version", "paid_at", "zip", "^a$"], len(makers))
    delimiter, always = rng.choice(",,,;|\t"), rng.random() < 0.2

    def written(cell):
        needs_quotes = always or any(sign in cell for sign in f'"\n{delimiter}')
        return '"' + cell.replace('"', '""') + '"' if needs_quotes else cell

    numbered = [["n", *names], *([str(n), *row] for n, row in enumerate(rows))]
    return rng.choice(["\n", "\r\n"]).join(delimiter.join(map(written, row)) for row in numbered)


@pytest.mark.long
@pytest.mark.usefixtures("_in_small_blocks")
def test_nearly_clean_files_are_read_alike(slow_splits):
    for seed in range(80):
        rng = random.Random(seed)
        Path("t.csv").write_bytes(random_file(rng).encode())
        streams_alike("t.csv", missing_values=rng.choice([[], ["-999", "3", "red"]]))
    assert len(slow_splits) < 20
