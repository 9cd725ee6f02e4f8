"""No observed value changes in silence, and no gap hides in a column of text."""

from datetime import date, datetime

import pytest

from mdcore_connectors import SourceError


def column(*cells, name="v"):
    return f"n\t{name}\n" + "".join(f"{n}\t{cell}\n" for n, cell in enumerate(cells))


def test_a_list_of_choices_does_not_settle_the_decimal_mark_of_another_column(read):
    text = 'mass,picked\n4.705,"2,4"\n6.018,1\n9.432,"1,4"\n'
    found = read(text)
    assert found.table == {"mass": [4.705, 6.018, 9.432], "picked": ["2,4", "1", "1,4"]}
    assert "--text-columns" in found.warnings["list_or_number"]
    for settled in (read(text, decimal="."), read(text, text_columns=["picked"])):
        assert (settled.table, settled.warnings) == (found.table, {})
    assert read(text, decimal=",").table == {"mass": [4705, 6018, 9432], "picked": [2.4, 1, 1.4]}


@pytest.mark.parametrize(
    ("text", "guess", "mark"),
    [
        ("a;v\n17,25;4.705\n0,5;6.018\n", [4705, 6018], ","),
        ("a;v\n17,25;4,705\n0,5;6,018\n", [4.705, 6.018], ","),
        ('a,v\n17,"4,705"\n5,"6,018"\n', [4705, 6018], "."),
        ("a,v\n17,4.705\n5,618\n", [4.705, 618], "."),
    ],
)
def test_a_decimal_mark_that_a_column_does_not_show_is_a_guess(read, text, guess, mark):
    found = read(text)
    assert found.table["v"] == guess
    assert "--decimal" in found.warnings["decimal_guessed"]
    settled = read(text, decimal=mark)
    assert (settled.table["v"], settled.warnings) == (guess, {})


def test_columns_from_two_locales_keep_their_own_marks(read):
    found = read("price;latitude\n17,25;48.13\n0,5;52.5\n")
    assert found.table == {"price": [17.25, 0.5], "latitude": [48.13, 52.5]}
    assert "latitude" in found.warnings["mixed_decimal_marks"]


def test_a_date_order_taken_from_another_column_is_a_guess(read):
    text = "sent,due\n25/03/2021,04/05/2021\n26/03/2021,06/07/2021\n"
    assert read(text).table["due"][0] == date(2021, 5, 4)
    assert "as sent is" in read(text).warnings["date_order_guessed"]
    assert read(text, date_order="mdy").table["due"][0] == date(2021, 4, 5)
    assert read(column("04.05.2021"), date_order="mdy").table["v"] == [date(2021, 4, 5)]


def test_two_digit_years(read):
    text = column("17/08/48", "28/02/66", "19/11/31")
    found = read(text)
    assert [day.year for day in found.table["v"]] == [1948, 1966, 2031]
    assert "--earliest-year" in found.warnings["century_guessed"]
    settled = read(text, earliest_year=1920)
    assert ([day.year for day in settled.table["v"]], settled.warnings) == ([1948, 1966, 1931], {})


@pytest.mark.parametrize(
    ("cells", "order", "first"),
    [
        (["23-09-04", "23-10-17", "23-11-28"], "ymd", date(2023, 9, 4)),
        (["31-12-21", "31-12-22", "31-12-23"], "dmy", date(2021, 12, 31)),
        (["23/09/04", "14/10/17", "30/11/28"], "dmy", date(2004, 9, 23)),
    ],
)
def test_a_year_that_could_come_first_or_last(read, cells, order, first):
    found = read(column(*cells), earliest_year=2000)
    assert (found.table["v"][0], list(found.warnings)) == (first, ["date_order_guessed"])
    settled = read(column(*cells), earliest_year=2000, date_order=order)
    assert (settled.table, settled.warnings) == (found.table, {})


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("09OCT2019", date(2019, 10, 9)),
        ("9oct2019", date(2019, 10, 9)),
        ("09OCT2019:17:45:03", datetime(2019, 10, 9, 17, 45, 3)),
        ("9 Sept 2019", date(2019, 9, 9)),
        ("1,23,456", 123456),
        ("-$4.50", -4.5),
        ("\uff14\uff12", 42),
        ("172.116.254.101", "172.116.254.101"),
        ("3e-999", "3e-999"),
        ("4$5", "4$5"),
    ],
)
def test_spellings(read, cell, value):
    assert read(column(cell)).table["v"] == [value]


@pytest.mark.parametrize("mark", [":", ": c", "?", "*", "**", "***", "[x]", "(D)", ".a", ".Z", "…"])
def test_a_common_mark_is_a_gap_whatever_its_share(read, mark):
    found = read(column(mark, "8.5", mark, mark, mark))
    assert (found.table["v"], found.warnings) == ([None, 8.5, None, None, None], {})
    assert read(column(mark, "oak", "elm")).table["v"] == [mark, "oak", "elm"]


@pytest.mark.parametrize(
    ("value", "mark", "code"),
    [
        ("8.5", "withheld", "mostly_numbers"),
        ("8.5", "<0.02", "mostly_numbers"),
        ("8.5", "7.5 est", "mostly_numbers"),
        ("2020-02-20", "pending", "mostly_dates"),
        ("TRUE", "unsure", "mostly_booleans"),
        ("00420", "NULL", "mostly_numbers"),
        ("NA", "NA", "only_markers"),
    ],
)
@pytest.mark.parametrize("count", [1, 30, 99])
def test_any_other_mark_gets_a_warning_whatever_its_share(read, value, mark, code, count):
    cells = [value] * (100 - count) + [mark] * count
    found = read(column(*cells))
    assert found.table["v"] == cells
    assert repr(mark) in found.warnings[code]
    settled = read(column(*cells), missing_values=[mark])
    assert (settled.table["v"][-1], settled.warnings) == (None, {})


@pytest.mark.parametrize(
    ("cells", "code"),
    [
        (["17,25", "3.5"], "mostly_numbers"),
        (["9007199254740993", "1e3"], "mostly_numbers"),
        (["25/03/2021", "03/25/2021"], "mostly_dates"),
        (["2021-02-30", "2021-03-01"], "mostly_dates"),
        (["9999-12-31 23:59:59.9999999"], "mostly_dates"),
    ],
)
def test_values_that_no_one_reading_fits_stay_as_written(read, cells, code):
    found = read(column(*cells))
    assert (found.table["v"], list(found.warnings)) == (cells, [code])


@pytest.mark.parametrize(
    "cells",
    [["<25", "25-59", ">59"], ["00420", "17000"], [*(f"team {c}" for c in "abcdefgh"), "1860"]],
)
def test_ordinary_text_gets_no_warning(read, cells):
    found = read(column(*cells))
    assert (found.table["v"], found.warnings) == (cells, {})


def test_the_dash_of_an_accounting_format_is_zero(read):
    text = column(" € 70.10 ", " € -  ", " € (2.25)", "")
    assert read(text).table["v"] == [70.1, 0, -2.25, None]
    assert "--missing-values" in read(text).warnings["dash_read_as_zero"]
    assert read(text, missing_values=["€ -"]).table["v"] == [70.1, None, -2.25, None]


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (column("5%", "0.07"), "unit_removed"),
        (column("2", "none", "1"), "missing_markers"),
        (column("44197", "44228", name="order date"), "date_serials"),
        (column("45672", "45691", "45737", name="placed"), "date_serials"),
        (column("3.1", "3.9", "3.10", name="app version"), "codes_as_numbers"),
        (column("415.555.012", "212.555.019", name="phone"), "codes_as_numbers"),
        (column("10.2020", "11.2020", "NA"), "codes_as_numbers"),
        (column("2-", "1", "3"), "codes_as_numbers"),
        (column("1234", "12E3"), "codes_as_numbers"),
    ],
)
def test_numbers_that_may_mean_something_else(read, text, code):
    assert list(read(text).warnings) == [code]


def test_measures_that_look_a_little_like_codes_get_no_warning(read):
    found = read("price\tbalance\tdose\tcode\n3.10\t120-\t1E3\t10\n3.1\t4\t2.5e-4\t20\n")
    assert found.frame.row(0) == (3.1, -120, 1000, 10)
    assert not found.warnings


def test_text_among_stored_whole_numbers_may_hold_thousands(read):
    found = read('[{"v": 1500}, {"v": "1.200"}, {"v": 2300}]', "saved.json")
    assert "--decimal" in found.warnings["decimal_guessed"]


def test_other_numbers_of_five_digits_are_no_dates(read):
    assert not read(column("45672", "38000", "61500", name="salary")).warnings
    assert not read(column("45672", "45691", "45737", name="order_id")).warnings


def test_eurostat_flags(read):
    text = "sex,geo\\TIME_PERIOD\t2018 \t2019 \nF,XK\t81.4 b\t: \nM,XK\t: u\t76.9 \n"
    found = read(text)
    assert (found.table["2018"], found.table["2019"]) == ([81.4, None], [None, 76.9])
    assert "(b)" in found.warnings["flags_removed"]
    assert read(text, text_columns=["2018"]).table["2018"] == ["81.4 b", ": u"]


def test_an_ambiguous_short_date_names_all_three_orders(read):
    with pytest.raises(SourceError, match="dmy or --date-order mdy or --date-order ymd"):
        read(column("03/04/05", "11/02/09"))
