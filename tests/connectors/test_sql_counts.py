"""What SQL counts is what Python counts on the rows, in every database."""

from collections import Counter
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa

from mdcore import ColumnOptions
from mdcore.backend import Grouping
from mdcore_connectors.columns import Column
from mdcore_connectors.databases import open_database
from mdcore_connectors.location import locate
from mdcore_connectors.sources import DatabaseSource, Selection, read_whole
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Name
from mdcore_flows import ChecksFailedError, run_job
from mdcore_flows.checks import audit
from mdcore_flows.datasets.row_counters import FrameCounter, SqlCounter
from mdcore_flows.steps import check
from tests.connectors.stand_ins import STAND_INS
from tests.steps import before_step

QUOTED = "it's n/a -- \\ :x %s"
OPTIONS = {
    "channel": ColumnOptions(missing_values=[QUOTED]),
    "score": ColumnOptions(missing_values=[-999.9]),
    "units": ColumnOptions(missing_values=[-1]),
}
GROUPINGS = [
    Grouping(),
    Grouping(["at"], ["channel", "active"]),
    Grouping(["zoned"], ["units"], by_hour=True),
    Grouping(["day"]),
    Grouping(["iso"], by_hour=True),
    Grouping(["packed"]),
]


def events(rows=60):
    """Late in the evening in New York, it is already the next day in UTC."""
    rng = np.random.default_rng(0)

    def drawn(*values):
        return [values[k] for k in rng.integers(len(values), size=rows)]

    at = pl.Series(drawn(*(datetime(2026, 3, d, h, 30) for d in (1, 2, 9) for h in (0, 23)), None))
    return pl.DataFrame(
        {
            "id": np.arange(rows) // 2,
            "at": at,
            "zoned": at.dt.replace_time_zone("America/New_York"),
            "day": at.dt.date(),
            "iso": at.dt.strftime("%Y-%m-%dT%H:%M:%S"),
            "packed": at.dt.strftime("%Y%m%d").cast(pl.Int64).fill_null(-1),
            "channel": drawn("app", "App", "app ", QUOTED, QUOTED.upper(), None),
            "active": drawn(True, False, None),
            "score": drawn(0.0, -0.0, 1.5, -999.9, float("nan"), None),
            "units": drawn(1, 2, -1, None),
        }
    )


def stored(db, frame, schema):
    """By the way that a snapshot takes, which gives each database its own types."""
    table = Name(schema, "events")
    columns = [db.stored_column(Column(s.name, s.dtype), ValueFacts(), "") for s in frame]
    db.create(table, columns)
    db.write(table, columns, frame)


def as_counts(tally):
    labels = (series.to_list() for series in tally.segments.values())
    found = Counter()
    for seconds, rows, gaps, *own in zip(
        tally.seconds, tally.rows, tally.gaps, *labels, strict=True
    ):
        for place, count in enumerate([rows, *gaps]):
            found[str(seconds), *own, place] += int(count)
    return +found


def assert_counts_agree(db):
    source = DatabaseSource(db, Selection("events", key=["id"]))
    columns, frame = read_whole(source)
    in_sql = SqlCounter(db, source.relation, db.declared_columns(source.relation), OPTIONS)
    in_python = FrameCounter(lambda: frame.iter_slices(7), columns, OPTIONS)
    for grouping in GROUPINGS:
        expected = in_python.tally(grouping)
        assert as_counts(in_sql.tally(grouping)) == as_counts(expected), grouping
        assert np.isfinite(expected.seconds).any() == bool(grouping.time)
    for name in (grouping.time[0] for grouping in GROUPINGS[1:]):
        before, since = date(2026, 3, 5), (name, date(2026, 3, 2))
        assert in_sql.latest(name, before) == in_python.latest(name, before) is not None, name
        found, expected = (own.patterns(frame.columns, since) for own in (in_sql, in_python))
        assert (set(found[0]), found[1:]) == (set(expected[0]), expected[1:]), name
    assert in_sql.count_repeats(["id"], 60) == in_python.count_repeats(["id"], 60) == 30


@pytest.mark.in_ci
def test_sql_counts_what_python_counts(warehouse):
    with warehouse.open() as db:
        stored(db, events(), db.default_schema)
        assert_counts_agree(db)


@pytest.mark.slow
@pytest.mark.parametrize("engine", STAND_INS)
def test_the_cloud_statements_count_the_same_in_a_stand_in(engine, monkeypatch):
    with STAND_INS[engine](monkeypatch).warehouse.open() as db:
        stored(db, events(), db.default_schema)
        assert_counts_agree(db)


@pytest.mark.slow
def test_clickhouse_counts_what_python_counts(tmp_path):
    from chdb.session import Session

    events().write_parquet("events.parquet")
    with Session(str(tmp_path / "house")) as session:
        session.query(
            "CREATE TABLE events ENGINE MergeTree ORDER BY tuple() AS SELECT * REPLACE "
            f"(toTimeZone(zoned, 'Asia/Tokyo') AS zoned) FROM file('{tmp_path}/events.parquet')"
        )
    with open_database(locate(f"chdb:///{tmp_path}/house"), read_only=True) as db:
        assert_counts_agree(db)


@pytest.mark.parametrize("kind", ["duckdb", "postgresql"])
def test_infinite_dates_and_another_session_zone_do_not_move_a_count(kind, make_warehouse):
    warehouse = make_warehouse(kind)
    warehouse.sql(
        "CREATE TABLE events (zoned TIMESTAMPTZ, day DATE, amount DECIMAL(8,2))",
        "INSERT INTO events VALUES ('2026-03-01 23:30+00', 'infinity', NULL), "
        "('infinity', '2026-03-01', 1), ('-infinity', '2026-03-01', 2)",
    )
    with warehouse.open() as db:
        db.execute(sa.text("SET TimeZone = 'Asia/Tokyo'"))
        relation = DatabaseSource(db, Selection("events")).relation
        counter = SqlCounter(db, relation, db.declared_columns(relation), {})
        for name, rows in (("zoned", 1), ("day", 2)):
            tally = counter.tally(Grouping([name]))
            on_the_day = tally.seconds == (date(2026, 3, 1) - date(1970, 1, 1)).total_seconds()
            assert (tally.rows[on_the_day].tolist(), tally.rows.sum()) == ([rows], 3)


def test_postgresql_counts_days_without_sorting_the_table(make_warehouse):
    warehouse = make_warehouse("postgresql")
    warehouse.sql(
        "CREATE TABLE events AS SELECT timestamp '2026-03-01' + n * interval '1 minute' AS at "
        "FROM generate_series(0, 28799) n",
        "ANALYZE events",
    )
    with warehouse.open() as db, db.consistent_read():
        # A sort of the rows would need a file, and so fail.
        db.execute(sa.text("SET work_mem = 64; SET temp_file_limit = 0"))
        relation = DatabaseSource(db, Selection("events")).relation
        counter = SqlCounter(db, relation, db.declared_columns(relation), {})
        assert counter.tally(Grouping(["at"])).rows.tolist() == [1440] * 20
        assert db.execute(sa.text("SHOW enable_sort")) == [("on",)]


def test_postgresql_may_sort_for_a_query_that_needs_it(make_warehouse):
    warehouse = make_warehouse("postgresql")
    warehouse.sql("CREATE TABLE events (at timestamp, note text)")
    query = "SELECT at, rank() OVER (ORDER BY at) FROM events WHERE note LIKE '%:a'"
    with warehouse.open() as db:
        ranked = DatabaseSource(db, Selection(query=query)).relation
        with db.expecting_few_groups(ranked):
            assert db.execute(sa.text("SHOW enable_sort")) == [("on",)]


# Each is done to the second completed table, and fails the check of this name.
DAMAGE = {
    "UPDATE {} SET region = upper(region) WHERE id = 1": "observed_unchanged",
    "UPDATE {} SET region = concat(region, ' ') WHERE id = 2": "observed_unchanged",
    "UPDATE {} SET x = x + 1e-12 WHERE id = 3": "observed_unchanged",
    "UPDATE {} SET amount = NULL WHERE id = 4": "observed_unchanged",
    "UPDATE {} SET amount = NULL WHERE id = 5": "no_gap_left",
    "UPDATE {} SET region = upper(region) WHERE id = 7": "fills_valid",
    "UPDATE {} SET amount = -1 WHERE id = 10": "fills_valid",
    'UPDATE {} SET "_row" = 11 WHERE id = 12': "row_count",
}


@pytest.mark.slow
def test_the_audit_in_sql_finds_what_reading_the_rows_back_finds(shop, monkeypatch):
    found, padded = [], "region || ' '" if shop.kind == "sqlite" else "concat(region, ' ')"

    def damage(run):
        tables = run.publication.destination.tables(run.recorder.row)
        name = ".".join(f'"{part}"' for part in str(tables.name("imp_2")).split("."))
        for statement in list(DAMAGE)[:-1]:
            shop.sql(statement.replace("concat(region, ' ')", padded).format(name))
        found.append(name)

    def audited(left, rules, span):
        in_sql = audit._comparable_in_sql(span, left, rules)
        assert list(in_sql) == ["id", "x", "amount", "region"]
        both = []
        for allowed in (in_sql, {}, in_sql, {}):
            if len(both) == 2:
                shop.sql(list(DAMAGE)[-1].format(found[0]))
            monkeypatch.setattr(audit, "_compared_in_sql", lambda *_, own=allowed: own)
            both.append(audit.audit_span(left, rules, span))
        assert replace(both[0], fills={}) == replace(both[1], fills={})
        assert (+both[0].altered, +both[0].unexplained) == (
            {"region": 2, "x": 1, "amount": 1},
            {"amount": 1},
        )
        for name in ("amount", "region"):
            first, second = (set(pl.concat(own.fills[name]).drop_nulls()) for own in both[:2])
            assert first == second
        assert both[2].rows == both[3].rows == Counter({1: 40, 2: 0})
        return both[0] + both[2]

    monkeypatch.setattr(check, "audit_span", audited)
    job = shop.job(key=["id"]) | {"columns": {"amount": {"min": 0}}}
    with before_step("check", damage), pytest.raises(ChecksFailedError) as refusal:
        run_job(job)
    failed = {(c.name, c.column) for c in refusal.value.result.checks if not c.passed}
    assert {("fills_valid", "amount"), ("fills_valid", "region")} < failed
    assert {name for name, _ in failed} >= set(DAMAGE.values())
