"""What a PostgreSQL user expects of search paths, partitions, policies and domains."""

import pytest

from mdcore_connectors.sources import DatabaseSource, Selection
from mdcore_connectors.table_names import matching_tables
from mdcore_flows import run_job


@pytest.fixture
def warehouse(make_warehouse):
    return make_warehouse("postgresql")


def test_a_bare_name_is_looked_for_along_the_search_path(shop):
    shop.sql(
        "CREATE SCHEMA mine",
        "CREATE TABLE mine.stock (a int)",
        "CREATE TABLE public.stock (b int)",
    )
    with shop.with_options("options=-csearch_path=mine,public").open() as db:
        found = [DatabaseSource(db, Selection(name)).table for name in matching_tables(db, ["*"])]
    assert found == ["public.orders", "mine.stock"]


def test_a_pattern_takes_a_partition_only_without_its_table(warehouse):
    warehouse.sql(
        "CREATE TABLE visits (day int) PARTITION BY LIST (day)",
        "CREATE TABLE visits_a PARTITION OF visits FOR VALUES IN (1, 2) PARTITION BY LIST (day)",
        "CREATE TABLE visits_a1 PARTITION OF visits_a FOR VALUES IN (1)",
        "CREATE TABLE visits_b PARTITION OF visits DEFAULT",
    )
    with warehouse.open() as db:
        assert matching_tables(db, ["*"]) == ["visits"]
        assert matching_tables(db, ["public.visits_*"]) == ["public.visits_a", "public.visits_b"]
        assert matching_tables(db, ["visits", "*1", "visits_b"]) == ["visits", "visits_b"]


def test_row_level_security_is_a_warning_wherever_it_stands(shop):
    shop.sql(
        "CREATE TABLE plain AS SELECT * FROM orders",
        "ALTER TABLE orders ENABLE ROW LEVEL SECURITY",
        "CREATE VIEW inner_view AS SELECT * FROM orders",
        "CREATE VIEW outer_view AS SELECT * FROM inner_view",
    )
    with shop.open(read_only=True) as db:
        for selection in (
            Selection("orders"),
            Selection("outer_view"),
            Selection(query="SELECT p.x FROM plain p JOIN orders USING (id)"),
            Selection("plain", where="id IN (SELECT id FROM orders)"),
        ):
            (note,) = DatabaseSource(db, selection).notes
            assert (note.code, note.severity) == ("row_level_security", "warning")
            assert all(part in note.message for part in ("public.orders", "hidden", "no policy"))
        assert DatabaseSource(db, Selection("plain")).notes == []


@pytest.mark.slow
def test_domains_that_refuse_null_and_a_numeric_nan_are_filled(shop):
    shop.sql(
        "CREATE DOMAIN grade AS numeric(4,1) NOT NULL",
        "CREATE DOMAIN tally AS int CHECK (VALUE IS NOT NULL)",
        "CREATE TABLE marks AS SELECT id, x, coalesce(amount, -9)::grade AS grade, "
        "(CASE WHEN id % 6 = 0 THEN -9 ELSE id % 17 END)::tally AS tally, "
        "(CASE id WHEN 3 THEN 'NaN' WHEN 4 THEN 'Infinity' ELSE id % 13.0 END) AS ratio "
        "FROM orders",
    )
    coded = {name: {"missing_values": [-9]} for name in ("grade", "tally")}
    result = run_job({**shop.job(table="marks"), "columns": coded})
    assert shop.sql(
        "SELECT count(*), pg_typeof(grade)::text FROM marks_imp_1 "
        "WHERE grade <> -9 AND tally <> -9 AND ratio <> 'NaN' GROUP BY 2"
    ) == [(40, "grade")]
    assert shop.one("SELECT ratio::text FROM marks_imp_1 WHERE id = 4") == "Infinity"
    (note,) = (event.message for event in result.events if event.code == "irregular_values")
    assert "NaN counts as a gap" in note
