"""The header is the right one, or a warning names the option that settles it."""

import pytest

from mdcore_connectors import SourceError

BODY = "ash,12,0.5\nelm,7,\nash,30,2.25\n"
VALUES = [["ash", "elm", "ash"], [12, 7, 30], [0.5, None, 2.25]]
HEADER = "tree,age,girth\n"


def table(*names):
    return dict(zip(names, VALUES, strict=True))


TREES, UNNAMED = table("tree", "age", "girth"), table("column_1", "column_2", "column_3")


@pytest.mark.parametrize(
    "above",
    [
        "Trees of the park\n",
        "Trees of the park,,\n",
        "# measured in spring\n" * 250,
        "# measured, and checked\n",
        "A line of notes\n" * 40,
    ],
    ids=["title", "padded title", "comments", "comment with a comma", "notes"],
)
@pytest.mark.parametrize("names", [("tree", "age", "girth"), ("tree", "2018", "2019")])
def test_text_above_the_header_is_skipped(read, above, names):
    found = read(above + ",".join(names) + "\n" + BODY)
    assert (found.table, found.warnings) == (table(*names), {})


@pytest.mark.parametrize("above", ["Park,,\nsee,,the map\n", "Made by,the warden,in May\n\n"])
def test_notes_as_wide_as_the_table_are_skipped_with_a_warning(read, above):
    found = read(above + HEADER + BODY)
    assert found.table == TREES
    assert "--header-row" in found.warnings["title_skipped"]
    for option in ({"header_row": 3}, {"skip_rows": 2}):
        settled = read(above + HEADER + BODY, **option)
        assert (settled.table, settled.warnings) == (TREES, {})


@pytest.mark.parametrize("above", ["", "Trees of the park\n\n"])
def test_a_file_without_a_header_loses_no_row(read, above):
    found = read(above + BODY)
    assert found.table == UNNAMED
    assert "--no-header" in found.warnings["header_missing"]
    assert read(above + BODY, skip_rows=above.count("\n")).table == UNNAMED
    settled = read(above + BODY, no_header=True, skip_rows=above.count("\n"))
    assert (settled.table, settled.warnings) == (UNNAMED, {})


def test_a_first_row_that_may_be_names_or_data_gets_a_warning(read):
    assert list(read("0,1,2\n9,4,7\n3,8,1\n").table) == ["0", "1", "2"]
    for text in ("0,1,2\n9,4,7\n3,8,1\n", "ash,wet\nelm,dry\nash,dry\n"):
        assert "--no-header" in read(text).warnings["header_doubtful"]
        assert read(text, header_row=1).warnings == {}


def test_a_first_record_that_looks_like_a_year_stays_a_record(read):
    assert read("who,paid\n\nann,2000\nbo,17\n").table == {"who": ["ann", "bo"], "paid": [2000, 17]}


def test_a_first_record_of_codes_is_not_a_row_of_units(read):
    assert len(read("seat,gate\nB4,C2\n12,7\n15,9\nA1,D5\n").frame) == 4
    assert len(read("seat,gate\nB4,C2\n12,7\n", text_columns=["seat", "gate"]).frame) == 2


def test_the_rows_that_qualtrics_adds(read):
    ids = ",".join(f'"{{""ImportId"":""QID{n}""}}"' for n in range(3))
    found = read(f"{HEADER}Which tree?,How old is it?,How thick?\n{ids}\n{BODY}")
    assert (found.table, found.warnings) == (TREES, {})


@pytest.mark.parametrize("units", ["species,years,metres\n", ",,m\n"])
def test_a_row_of_units(read, units):
    found = read(HEADER + units + BODY)
    assert found.table == TREES
    assert "--skip-rows-after-header 0" in found.warnings["header_rows_skipped"]
    settled = read(HEADER + units + BODY, skip_rows_after_header=1)
    assert (settled.table, settled.warnings) == (TREES, {})
    assert len(read(HEADER + units + BODY, skip_rows_after_header=0).frame) == 4


def test_a_header_of_two_rows_is_joined(read):
    found = read("tree,Size,\n,age,girth\n" + BODY)
    assert found.table == table("tree", "Size age", "Size girth")
    assert list(found.warnings) == ["header_rows_joined"]
    wide = read("who,Pets,,,Rooms,,\n,cat,dog,fish,all,up,down\n8,cat,,,4,1,3\n9,,dog,,2,0,2\n")
    assert wide.frame.columns[:5] == ["who", "Pets cat", "Pets dog", "Pets fish", "Rooms all"]


@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
def test_r_writes_no_name_over_its_row_names(read, delimiter):
    text = '"tree" "age"\n"a" "ash" 12\n"b" "elm" NA\n'.replace(" ", delimiter)
    found = read(text, "trees.txt")
    assert found.table == {"column_1": ["a", "b"], "tree": ["ash", "elm"], "age": [12, None]}
    assert found.warnings == {}


def test_an_unquoted_comma_in_every_row_is_not_a_row_name(read):
    with pytest.raises(SourceError, match="3 cells, and the header has 2"):
        read("tree,girth\nash,0,5\nelm,2,25\n")


def test_the_footer_can_be_named(read):
    text = HEADER + BODY + "Total,49,2.75\n\n"
    assert "--skip-footer" in read(text).warnings["footer_skipped"]
    assert read(text, skip_footer=0).table["age"] == [12, 7, 30, 49]
    found = read(text + "Source: a walk,in May,by,foot\n", skip_footer=2)
    assert (found.table, found.warnings) == (TREES, {})


@pytest.mark.parametrize("last", [",49,2.75", "All trees,49,", "Average,16.3,0.9"])
def test_a_last_row_that_may_sum_up_the_others_is_kept_with_a_warning(read, last):
    text = f"{HEADER}{BODY}{last}\n"
    assert (read(text).frame.height, list(read(text).warnings)) == (4, ["footer_doubtful"])
    assert (read(text, skip_footer=1).table, read(text, skip_footer=0).warnings) == (TREES, {})


def test_average_as_an_ordinary_value_in_the_last_row(read):
    assert not read("rating,age\nAverage,3\nGood,9\nPoor,4\nAverage,7\n").warnings


@pytest.mark.parametrize("mark", ["NA", "?"])
def test_a_first_row_whose_numbers_are_all_missing_may_be_a_record(read, mark):
    assert "--no-header" in read(f"ash,{mark}\nelm,42\noak,25\n").warnings["header_doubtful"]


def test_skipped_lines_may_hold_anything(read):
    assert read('"Trees; of; the\npark\n' + HEADER + BODY, skip_rows=2).table == TREES
    with pytest.raises(SourceError, match="is empty after the skipped rows"):
        read(HEADER + BODY, skip_rows=9)
    with pytest.raises(SourceError, match="only one of --no-header"):
        read(HEADER + BODY, no_header=True, header_row=1)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("tree age girth\nash 12 0.5\nelm 7 NA\nash 30 2.25\n", TREES),
        ("tree  age  girth\n ash   12    0,5 \n elm    7      .\n ash   30   2,25\n", TREES),
        ("tree age girth\nash 12 0.5\nelm 7 \nash 30 2.25\n", TREES),
        ("Trees, all\n\nage;girth\n12;0,5\n7;2,25\n", {"age": [12, 7], "girth": [0.5, 2.25]}),
        ("The trees\na,b\n" + "12,5\n" * 20, {"a": [12] * 20, "b": [5] * 20}),
        ('"The trees"\nid,full name\n1,red oak\n', {"id": [1], "full name": ["red oak"]}),
        ("full name\nred oak\nwych elm\n", {"full name": ["red oak", "wych elm"]}),
    ],
)
def test_delimiters_that_are_easily_mistaken(read, text, expected):
    found = read(text, "trees.txt")
    assert (found.table, found.warnings) == (expected, {})


def test_one_column_that_may_be_several(read):
    found = read("girth\n0,5\n2,25\n")
    assert (found.table, list(found.warnings)) == ({"girth": [0.5, 2.25]}, ["delimiter_guessed"])
    assert "--delimiter" in read("tree~age\nash~12\nelm~7\n").warnings["one_column"]
