"""Every awkward type, compared in SQL."""

import pytest

from mdcore_flows import run_job
from tests.portable_engines import PORTABLE
from tests.samples import codes
from tests.warehouses import KINDS, MYSQL_FAMILY

pytestmark = pytest.mark.slow

TEXTS = ["''", "' it''s \"é\", 😀\\N '", "'a\r\nb\n\\.\n\tc'", "'\ufeffNULL'"]
UUIDS = ["'00000000-0000-0000-0000-000000000001'", "'ffffffff-ffff-4fff-bfff-ffffffffffff'"]
JSONS = ["""'{"a":  [1, 2.50, null]}'""", "'null'"]
BIG = ["9007199254740993", "-9223372036854775807", "9223372036854775807"]
EXACT = ["12345678901234567890123456789.123456789", "-0.000000001", "1.5"]
DOUBLES = ["0.30000000000000004e0", "1.7976931348623157e308", "5e-324"]
MOMENTS = ["'2026-03-29 02:30:00.000001'", "'1000-01-01 00:00:00'", "'9999-12-31 23:59:59'"]
ZONED = ["'2026-10-25 02:30:00.5+02'", "'2026-10-25 02:30:00.5+01'"]
SHARED = {
    "big": ("BIGINT", BIG),
    "words": ("TEXT", TEXTS),
    "truth": ("BOOLEAN", ["TRUE", "FALSE"]),
    "day": ("DATE", ["'2024-02-29'", "'1000-01-01'"]),
    "money": ("DECIMAL(10,2)", ["0.10", "-99999999.99", "3"]),
}
AWKWARD = {
    "duckdb": {
        **SHARED,
        "exact": ("DECIMAL(38,9)", EXACT),
        "huge": ("HUGEINT", ["170141183460469231731687303715884105727", "-1", "5"]),
        "unsigned": ("UBIGINT", ["18446744073709551615", "0", "5"]),
        "tiny": ("UTINYINT", ["255", "0", "5"]),
        "wide": ("DOUBLE", DOUBLES),
        "endless": ("DOUBLE", ["'inf'", "'-inf'", "1.5", "2.5"]),
        "narrow": ("FLOAT", ["0.1", "16777217", "1.2345678"]),
        "moment": ("TIMESTAMP", MOMENTS),
        "nanos": ("TIMESTAMP_NS", ["'2026-01-01 00:00:00.123456789'", "'2000-01-01'"]),
        "zoned": ("TIMESTAMPTZ", ZONED),
        "never": ("DATE", ["'infinity'", "'2020-01-01'"]),
        "clock": ("TIME", ["'23:59:59.999999'", "'00:00'"]),
        "span": ("INTERVAL", ["'3 days 0.000001 seconds'", "'-5 hours'"]),
        "months": ("INTERVAL", ["'1 year 2 months 3 days'", "'1 day'"]),
        "uid": ("UUID", UUIDS),
        "doc": ("JSON", JSONS),
        "list": ("VARCHAR[]", ["['a,b', NULL, 'it''s']", "[]"]),
        "record": ("STRUCT(a INTEGER, b VARCHAR)", ["{a: 1, b: 'x y'}", "{a: NULL, b: NULL}"]),
        "bytes": ("BLOB", ["'\\x00\\xFF'", "''"]),
        "mood": ("ENUM('sad', 'ok')", ["'sad'", "'ok'"]),
    },
    "postgresql": {
        **SHARED,
        "exact": ("NUMERIC(38,9)", EXACT),
        "free": ("NUMERIC", ["1.50", "123456789.123456789", "0"]),
        "huge": ("NUMERIC", ["1" + "0" * 50 + ".25", "1", "2"]),
        "wide": ("DOUBLE PRECISION", DOUBLES),
        "endless": ("DOUBLE PRECISION", ["'Infinity'", "'-Infinity'", "1.5", "2.5"]),
        "narrow": ("REAL", ["0.1", "16777217", "1.2345678"]),
        "padded": ("CHAR(5)", ["'a'", "'b c'"]),
        "moment": ("TIMESTAMP", MOMENTS),
        "zoned": ("TIMESTAMPTZ", ZONED),
        "never": ("DATE", ["'infinity'", "'0044-03-15 BC'"]),
        "clock": ("TIME", ["'23:59:59.999999'", "'00:00'"]),
        "clock_zoned": ("TIMETZ", ["'12:00+05:30'", "'24:00+00'"]),
        "span": ("INTERVAL", ["'3 days 0.000001 seconds'", "'-5 hours'"]),
        "months": ("INTERVAL", ["'1 year 2 months 3 days'", "'1 day'"]),
        "uid": ("UUID", UUIDS),
        "doc": ("JSONB", JSONS),
        "list": ("TEXT[]", ["""'{"a,b",NULL,""}'""", "'{}'"]),
        "address": ("INET", ["'192.0.2.1/24'", "'2001:db8::1'"]),
        "bytes": ("BYTEA", ["'\\x00ff'", "''"]),
        "mood": ("mood", ["'sad'", "'ok'"]),
    },
    "mariadb": {
        **SHARED,
        "exact": ("DECIMAL(38,9)", EXACT),
        "huge": ("DECIMAL(65,2)", ["1" + "0" * 50 + ".25", "1", "2"]),
        "unsigned": ("BIGINT UNSIGNED", ["18446744073709551615", "0", "5"]),
        "small": ("TINYINT(1)", ["0", "1", "7"]),
        "wide": ("DOUBLE", DOUBLES),
        "narrow": ("FLOAT", ["0.1", "16777217", "1.2345678"]),
        "moment": ("DATETIME(6)", MOMENTS),
        "zoned": ("TIMESTAMP(3) NULL", ["'2026-10-25 02:30:00.5'", "'1971-01-01'"]),
        "never": ("DATE", ["'0000-00-00'", "'2020-00-00'", "'2020-01-01'"]),
        "clock": ("TIME(6)", ["'23:59:59.999999'", "'00:00'"]),
        "span": ("TIME", ["'838:59:59'", "'-05:00'"]),
        "yr": ("YEAR", ["1999", "2026", "2001"]),
        "bits": ("BIT(10)", ["b'1010'", "b'0'", "b'1111111111'"]),
        "uid": ("UUID", UUIDS),
        "doc": ("JSON", JSONS),
        "list": ("SET('a', 'b')", ["'a,b'", "''"]),
        "bytes": ("BLOB", ["x'00ff'", "''"]),
        "mood": ("ENUM('sad', 'ok')", ["'sad'", "'ok'"]),
    },
    "sqlite": {
        **SHARED,
        "wide": ("REAL", DOUBLES),
        "endless": ("REAL", ["9e999", "-9e999", "1.5", "2.5"]),
        "moment": ("DATETIME", MOMENTS),
        "zoned": ("DATETIME", ZONED),
        "never": ("DATE", ["'2020-02-30'", "'2020-01-01'"]),
        "mixed": ("INTEGER", ["1", "'n/a'", "2.5"]),
        "untyped": ("", ["'007'", "'8'"]),
        "bytes": ("BLOB", ["x'00ff'", "x''"]),
    },
}
AWKWARD["mysql"] = {**AWKWARD["mariadb"], "uid": ("CHAR(36)", UUIDS)}
ROWS = 13


def add_awkward(warehouse):
    """The last row is all gaps, so that fills are written in every type that takes them."""
    columns = AWKWARD[warehouse.kind]
    declared = ", ".join(f'"{name}" {kind}' for name, (kind, _) in columns.items())
    rows = [[values[i % len(values)] for _, values in columns.values()] for i in range(ROWS - 1)]
    rows.append(["NULL"] * len(columns))
    if warehouse.kind == "postgresql":
        warehouse.sql("CREATE TYPE mood AS ENUM ('sad', 'ok')")
    warehouse.sql(
        f"CREATE TABLE orders (id INTEGER, {declared})",
        *(f"INSERT INTO orders VALUES ({i}, {', '.join(row)})" for i, row in enumerate(rows)),
    )


def changed(warehouse, table, same):
    """The columns in which any observed cell is not `same` as the source's."""
    counts = ", ".join(
        f"count(CASE WHEN {same(f'a.{q}', f'b.{q}', name, kind)} THEN 1 END)"
        for name, (kind, _) in AWKWARD[warehouse.kind].items()
        for q in [f'"{name}"']
    )
    (found,) = warehouse.sql(
        f"SELECT {counts} FROM orders a JOIN {table} b ON a.id = b.id WHERE a.id < {ROWS - 1}"
    )
    return [
        name
        for name, count in zip(AWKWARD[warehouse.kind], found, strict=True)
        if count != ROWS - 1
    ]


IDENTICAL = {
    "duckdb": "{a} = {b} AND {a}::VARCHAR = {b}::VARCHAR AND typeof({a}) = typeof({b})",
    "postgresql": "{a} = {b} AND {a}::text = {b}::text AND pg_typeof({a}) = pg_typeof({b})",
    "mariadb": "{a} = {b} AND BINARY {a} = BINARY {b}",
    "sqlite": "{a} = {b} AND typeof({a}) = typeof({b})",
}
DECLARED = {
    "duckdb": "SELECT column_type FROM (DESCRIBE {})",
    "postgresql": "SELECT format_type(atttypid, atttypmod) FROM pg_attribute "
    "WHERE attrelid = '{}'::regclass AND attnum > 0 ORDER BY attnum",
    "mariadb": "SELECT column_type FROM information_schema.columns "
    "WHERE table_schema = DATABASE() AND table_name = '{}' ORDER BY ordinal_position",
    "sqlite": "SELECT type FROM pragma_table_info('{}') WHERE name <> 'untyped'",
}
EVENTS = {
    "duckdb": ["months"],
    "postgresql": ["never"],
    "mariadb": ["never", "unsigned"],
    "sqlite": ["mixed"],
}
for by_kind in (IDENTICAL, DECLARED, EVENTS):
    by_kind["mysql"] = by_kind["mariadb"]
for kind, portable in PORTABLE.items():
    AWKWARD[kind], EVENTS[kind] = portable.engine.awkward, portable.engine.irregular
    IDENTICAL[kind], DECLARED[kind] = portable.engine.identical, portable.engine.declared


@pytest.mark.parametrize("layout", ["tables", "compact"])
def test_within_one_database_every_value_is_identical(warehouse, layout):
    add_awkward(warehouse)
    result = run_job(warehouse.job(key="id", destination={"layout": layout}))

    def same(a, b, name, kind):
        if (warehouse.kind, kind) == ("mysql", "FLOAT"):  # It prints six digits of a bare FLOAT.
            a, b = f"({a} * 1e0)", f"({b} * 1e0)"
        return IDENTICAL[warehouse.kind].format(a=a, b=b)

    for table in ("orders_imp_2", "(SELECT * FROM orders_imp_long WHERE _imp = 1)"):
        assert changed(warehouse, table, same) == []
    assert {"big", "money", "truth", "wide"} <= {c.name for c in result.columns if c.filled}
    assert {("irregular_values", name) for name in EVENTS[warehouse.kind]} <= codes(result)
    if layout == "tables":
        before, after = (
            warehouse.sql(DECLARED[warehouse.kind].format(t)) for t in ("orders", "orders_imp_1")
        )
        assert after == before


@pytest.mark.parametrize("other", KINDS)
def test_across_engines_every_value_survives_a_round_trip(warehouse, other, make_warehouse):
    add_awkward(warehouse)
    away = make_warehouse(other)
    run_job(warehouse.job(key="id", destination={"url": away.url}))
    back = {"url": warehouse.url, "name": "back"}
    run_job(away.job(table="orders_imp_1", key="id", destination=back))

    def same(a, b, name, kind):
        if warehouse.kind in PORTABLE:
            return warehouse.same_after_round_trip(a, b, name, kind, other)
        if warehouse.kind in ("duckdb", "postgresql"):
            if kind == "TIMESTAMPTZ" and other in MYSQL_FAMILY:  # Stored in UTC, as its event says.
                return f"{a} = timezone('UTC', {b})"
            return f"{a} = CAST({b} AS {kind})"
        if warehouse.kind in MYSQL_FAMILY and name in ("words", "doc", "list", "mood"):
            return f"BINARY {a} = BINARY {b}"
        if warehouse.kind in MYSQL_FAMILY and name in ("exact", "huge", "unsigned"):
            return f"{a} = CAST({b} AS DECIMAL(65,9))"
        if warehouse.kind in MYSQL_FAMILY and name == "zoned":
            return f"{a} = CAST(replace({b}, '+00:00', '') AS DATETIME(6))"
        if warehouse.kind == "mysql" and name == "clock":  # It would compare them as text.
            return f"{a} = CAST({b} AS TIME(6))"
        if name == "endless":
            return f"{a} = CASE {b} WHEN 'inf' THEN 9e999 WHEN '-inf' THEN -9e999 ELSE {b} + 0 END"
        return f"{a} = {b}"

    assert changed(warehouse, "back_imp_1", same) == []


@pytest.mark.parametrize(
    ("kind", "events"),
    [
        ("postgresql", {("stored_as_bytes", "nul")}),
        (
            "mariadb",
            {
                ("stored_as_text", "span"),
                ("stored_in_utc", "zoned"),
                ("nan_stored_as_null", "ratio"),
            },
        ),
    ],
)
def test_what_another_engine_cannot_hold_is_an_event(make_warehouse, kind, events):
    source = make_warehouse("duckdb")
    source.add_orders()
    source.sql(
        "CREATE TABLE odd AS SELECT *, 'a' || chr(0) || id AS nul, "
        "to_days(id) AS span, now() AS zoned, "
        "CASE WHEN id = 1 THEN 'nan'::DOUBLE ELSE id / 3 END AS ratio FROM orders"
    )
    target = make_warehouse(kind)
    assert events <= codes(run_job(source.job(table="odd", destination={"url": target.url})))
    assert target.one("SELECT nul FROM odd_imp_1 WHERE id = 7") in ("a\x007", b"a\x007")
