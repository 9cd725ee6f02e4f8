"""A user's suite gets the verdict that Great Expectations' own SQL engine gives."""

import json
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl
import pytest

from mdcore import InputError
from mdcore_connectors.databases import open_database
from mdcore_connectors.location import locate
from mdcore_connectors.sources import DatabaseSource, Selection, read_whole
from mdcore_flows import ChecksFailedError, run_job
from mdcore_flows.checks.gate import Gate, quiet_gx
from mdcore_flows.checks.suites import load_suite, origin_of, run_suite
from mdcore_flows.job.check_options import SuiteOptions

WIDE = 2**60
PARCELS = (
    """CREATE TABLE parcels (id integer, serial bigint, items integer, fee numeric(6,2),
    tax numeric(6,2), balance numeric(30,2), vast numeric, grade real, sent date, seen timestamp,
    scanned timestamptz, label varchar(12), fragile boolean)""",
    f"""INSERT INTO parcels VALUES
    (1, {WIDE + 1}, 3, 0.10, 0.20, {WIDE}.01, 1e50 + 1, 0.1, '2021-03-01', '2021-03-01 08:30',
     '2021-03-01 23:30-02', 'Box_1', true),
    (2, {WIDE + 2}, NULL, 0.20, 0.10, {WIDE}.02, 1e50 + 2, 0.05, NULL, '2021-03-02 00:00',
     '2021-03-02 12:00+00', 'box 2%', NULL),
    (3, NULL, 5, NULL, NULL, NULL, NULL, NULL, '2021-03-03', NULL, NULL, NULL, false),
    (4, {WIDE + 3}, 12, 0.00, 0.30, 7, 9, 0, '9999-12-31', '2021-03-04 00:00',
     '2021-03-04 12:00+09', 'Bag.4', true)""",
)


def expect(kind, column=None, **kwargs):
    named = {"column": column} if column else {}
    return {"type": f"expect_{kind}", "kwargs": {**named, **kwargs}}


def both(kind, column, key, true, false, **shared):
    """An expectation that holds, and its nearest neighbour that does not."""
    return [
        (expect(kind, column, **{key: value}, **shared), holds)
        for value, holds in ((true, True), (false, False))
    ]


def where(name, operator, parameter):
    return {
        "type": "comparison",
        "column": {"name": name},
        "operator": operator,
        "parameter": parameter,
    }


def keeps(rows, condition, **more):
    return [(expect("table_row_count_to_equal", value=rows, row_condition=condition, **more), True)]


BETWEEN, IN_SET = "column_values_to_be_between", "column_values_to_be_in_set"
OF_TYPE, LIKE = "column_values_to_be_of_type", "column_values_to_match_like_pattern"
NOW, YESTERDAY = {"$PARAMETER": "now()"}, {"$PARAMETER": "now() - timedelta(days=1)"}
DAYS = ["2021-03-01", "2021-03-03", "9999-12-31"]
NO_ITEMS = {"type": "nullity", "column": {"name": "items"}, "is_null": True}
ON_POSTGRESQL = [
    *((expect("column_values_to_be_unique", c), True) for c in ("serial", "balance", "vast")),
    (expect("column_values_to_be_unique", "fragile"), False),
    *both(IN_SET, "serial", "value_set", [WIDE + 1, WIDE + 2, WIDE + 3], [WIDE + 1, WIDE + 2]),
    *both("column_values_to_not_be_in_set", "serial", "value_set", [WIDE], [WIDE + 2]),
    *both(IN_SET, "items", "value_set", [3, 5, 12], [3, 5]),
    *both(IN_SET, "fee", "value_set", [0.0, 0.1, 0.2], [0.0, 0.1]),
    *both("column_distinct_values_to_equal_set", "fragile", "value_set", [True, False], [True]),
    *both(BETWEEN, "fee", "max_value", 0.2, 0.19),
    *both(BETWEEN, "vast", "min_value", 9, 10),
    *both(BETWEEN, "grade", "max_value", 0.11, 0.1),
    *both("column_max_to_be_between", "grade", "max_value", 0.1, 0.09),
    *both("column_sum_to_be_between", "fee", "max_value", 0.3, 0.29),
    *both("column_mean_to_be_between", "fee", "max_value", 0.11, 0.09),
    *both("column_stdev_to_be_between", "serial", "min_value", 1, 1.1),
    (expect("column_proportion_of_unique_values_to_be_between", "serial", min_value=1), True),
    *both("column_median_to_be_between", "items", "min_value", 5, 6),
    *both("multicolumn_sum_to_equal", None, "sum_total", 0.3, 0.4, column_list=["fee", "tax"]),
    *both(
        "column_quantile_values_to_be_between",
        "id",
        "quantile_ranges",
        {"quantiles": [0.5], "value_ranges": [[2, 2]]},
        {"quantiles": [0.5], "value_ranges": [[3, 3]]},
    ),
    *both(BETWEEN, "sent", "min_value", "2021-03-01", "2021-03-02"),
    *both(BETWEEN, "seen", "min_value", "2021-03-01T08:30:00", "2021-03-01T08:30:01"),
    *both(BETWEEN, "seen", "max_value", "2021-03-04", "2021-03-03"),
    *both(BETWEEN, "scanned", "min_value", "2021-03-02T02:30:00+01:00", "2021-03-02T01:31:00Z"),
    (expect("column_max_to_be_between", "sent", min_value="9999-12-31"), True),
    *both("column_min_to_be_between", "sent", "max_value", "2021-03-01", "2021-02-28"),
    *both("column_distinct_values_to_equal_set", "sent", "value_set", DAYS, DAYS[:2]),
    *both("column_max_to_be_between", "seen", "max_value", NOW, "2021-03-03T00:00:00"),
    (expect("column_max_to_be_between", "seen", min_value=YESTERDAY), False),
    (expect(BETWEEN, "scanned", max_value=NOW), True),
    *both("column_pair_values_a_to_be_greater_than_b", None, "column_B", "seen", "scanned",
          column_A="scanned", ignore_row_if="either_value_is_missing"),
    *both(OF_TYPE, "items", "type_", "INTEGER", "BIGINT"),
    *both(OF_TYPE, "label", "type_", "VARCHAR(12)", "TEXT"),
    *both(OF_TYPE, "fee", "type_", "NUMERIC(6, 2)", "NUMERIC(6, 3)"),
    *both(OF_TYPE, "scanned", "type_", "TIMESTAMP WITH TIME ZONE", "TIMESTAMP WITHOUT TIME ZONE"),
    *both("column_type_to_be", "sent", "type_", "date", "TEXT"),
    *both("column_values_to_be_in_type_list", "serial", "type_list", ["REAL", "BIGINT"], ["REAL"]),
    *both(LIKE, "label", "like_pattern", "___%", "B%"),
    *both(LIKE, "label", "mostly", 0.3, 0.4, like_pattern="%\\_1"),
    *both(LIKE, "label", "mostly", 0.3, 0.4, like_pattern="%!%", escape="!"),
    *both("column_values_to_not_match_like_pattern", "label", "like_pattern", "B.%", "%.%"),
    *both(f"{LIKE}_list", "label", "match_on", "any", "all", like_pattern_list=["B%", "b%"]),
    *both("column_values_to_not_match_like_pattern_list", "label", "like_pattern_list",
          ["x%", "ox"], ["x%", "%4"]),
    *both("column_values_to_match_regex", "label", "regex", "[[:digit:]]", "^B"),
    *both("column_values_to_not_be_null", "items", "mostly", 0.75, 0.8),
    (expect("column_to_exist", "ITEMS"), True),
    (expect("column_values_to_be_unique", "ITEMS"), False),
    *keeps(2, where("items", "!=", 3)),
    *keeps(2, where("items", "NOT_IN", [3])),
    *keeps(1, where("serial", "==", WIDE + 2)),
    *keeps(2, where("fee", "IN", [0.1, 0.2])),
    *keeps(2, where("id", ">", 2.5)),
    *keeps(2, where("fragile", "==", True)),
    *keeps(2, {"type": "or", "conditions": [NO_ITEMS, where("label", "==", "Bag.4")]}),
    *keeps(1, 'col("fee")>0.1', condition_parser="great_expectations"),
    *keeps(3, 'col("sent").notNull()', condition_parser="great_expectations__experimental__"),
    (expect("column_sum_to_be_between", "items", min_value=0, row_condition=NO_ITEMS), False),
    (expect("column_values_to_be_null", "gone"), False),
]  # fmt: skip
ON_SQLITE = [
    *both("column_values_to_not_be_null", "ITEMS", "mostly", 0.75, 0.8),
    *both(LIKE, "label", "like_pattern", "B%", "%\\_1", mostly=1),
    *both(OF_TYPE, "items", "type_", "INTEGER", "TEXT"),
    *both(IN_SET, "sent", "value_set", DAYS, DAYS[1:]),
    *keeps(2, 'col("sent")>date("2021-03-01")', condition_parser="great_expectations"),
]


def rules_of(entries, **suite):
    Path("suite.json").write_text(json.dumps({"expectations": entries, **suite}))
    return load_suite(SuiteOptions(path="suite.json"))


def checks_of(entries, frame, origin=None, gate=None, **suite):
    gate, rules = gate or Gate(), rules_of(entries, **suite)
    return [
        c for rule in rules for c in run_suite(gate, [rule], frame.columns, frame.select, origin)
    ]


def verdicts(*arguments, **more):
    return [check.passed for check in checks_of(*arguments, **more)]


def sql_engine_verdicts(entries, url):
    with quiet_gx() as gx:
        source = gx.get_context(mode="ephemeral").data_sources.add_sql("own", connection_string=url)
        asset = source.add_table_asset("parcels", table_name="parcels")
        batch = asset.add_batch_definition_whole_table("all").get_batch()
        configure = gx.expectations.expectation_configuration.ExpectationConfiguration
        found = [batch.validate(configure(**entry).to_domain_obj()).success for entry in entries]
        source.get_engine().dispose()
    return found


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "cases"), [("postgresql", ON_POSTGRESQL), ("sqlite", ON_SQLITE)])
def test_verdicts_are_those_of_the_sql_engine(make_warehouse, caplog, kind, cases):
    shop = make_warehouse(kind)
    shop.sql(*PARCELS)
    with open_database(locate(shop.url), read_only=True) as db:
        columns, frame = read_whole(DatabaseSource(db, Selection("parcels")))
    entries, gate = [entry for entry, _ in cases], Gate()
    url = f"sqlite:///{shop.url}" if kind == "sqlite" else shop.url.replace("://", "+psycopg://")
    theirs = sql_engine_verdicts(entries, url)
    ours = checks_of(entries, frame, origin_of(columns, kind, kind), gate)
    wrong = [
        (entry, reference, check.message)
        for (entry, holds), reference, check in zip(cases, theirs, ours, strict=True)
        if not holds == reference == check.passed
    ]
    assert wrong == []
    assert [c.column for c in ours if "cannot be tested" in c.message] in ([], ["ITEMS", "gone"])
    caplog.clear()
    gate.write_data_docs(Path("docs.html"), "run")
    assert "Traceback" not in caplog.text
    assert "Bag.4" not in " ".join(check.message for check in ours)
    assert "box 2" not in Path("docs.html").read_text()


def test_a_job_knows_its_sources_types(make_warehouse, brief_runs):
    shop = make_warehouse("postgresql")
    shop.add_orders()
    rules_of([entry for entry, _ in both(OF_TYPE, "region", "type_", "VARCHAR(10)", "TEXT")])
    with pytest.raises(ChecksFailedError) as rejected:
        run_job({**shop.job(), "checks": {"suites": "suite.json"}})
    own = [c for c in rejected.value.result.checks if c.name.startswith("suite")]
    assert [(c.expectation, c.passed) for c in own] == [
        (f"expect_{OF_TYPE}", True),
        (f"expect_{OF_TYPE}", False),
    ]


def test_a_files_columns_take_sql_and_pandas_type_names_and_keep_their_digits():
    frame = pl.DataFrame({"zip": [10115, None], "*": ["a", None]})
    types = {"INTEGER": True, "int64": True, "int": True, "float64": False, "VARCHAR": False}
    assert verdicts([expect(OF_TYPE, "zip", type_=t) for t in types], frame) == [*types.values()]
    entries = [
        expect("column_values_to_match_regex", "zip", regex=r"^\d+$"),
        expect("column_value_lengths_to_equal", "zip", value=5),
        expect(OF_TYPE, "*", type_="str"),
    ]
    assert verdicts(entries, frame) == [True] * 3


def test_a_suite_of_0_18_with_parameters_and_repeats():
    frame = pl.DataFrame({"day": ["9 May 2022", "1 Jun 2022"], "n": [4, 6], "k": [5, 6]})
    dated = {"column": "day", "parse_strings_as_datetimes": True, "mostly": None}
    entries = [
        {"expectation_type": f"expect_{kind}", "kwargs": kwargs, "meta": {}}
        for kind, kwargs in (
            (BETWEEN, {**dated, "min_value": "2022-05-09", "output_strftime_format": "%d"}),
            (BETWEEN, {**dated, "min_value": "2022-05-10"}),
            (BETWEEN, {"column": "n", "max_value": {"$PARAMETER": "most * 2"}}),
            (BETWEEN, {"column": "n", "max_value": {"$PARAMETER": "most"}}),
            (BETWEEN, {"column": "n", "max_value": {"$PARAMETER": "unknown"}}),
            ("multicolumn_values_to_be_unique", {"column_list": ["n", "k"], "mostly": 0.5}),
        )
    ]
    found = verdicts(entries, frame, evaluation_parameters={"most": 3})
    assert found == [True, False, True, False, False, True]
    twice = rules_of([expect("column_values_to_not_be_null", "n")] * 2)
    assert [c.passed for c in run_suite(Gate(), twice, frame.columns, frame.select)] == [True] * 2
    assert [check.passed for check in Gate().validate(twice, frame)] == [True] * 2


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "America/Denver"])
def test_freshness_does_not_depend_on_the_machines_zone(monkeypatch, zone):
    frame = pl.DataFrame({"at": [datetime.now(UTC) - timedelta(hours=2)]})
    ages = [{"$PARAMETER": f"now() - timedelta(hours={hours})"} for hours in (3, 1)]
    entries = [expect("column_max_to_be_between", "at", min_value=age) for age in ages]
    with monkeypatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        found = verdicts(entries, frame)
    time.tzset()
    assert found == [True, False]


def test_rules_say_whether_they_depend_on_the_clock():
    entries = [
        expect(BETWEEN, "at", min_value=YESTERDAY),
        expect("column_values_to_be_null", "at", row_condition='at > "now"'),
        expect(BETWEEN, "now()", min_value={"$PARAMETER": "known"}),
        expect(IN_SET, "at", value_set=["now()"]),
    ]
    assert [rule.depends_on_clock for rule in rules_of(entries)] == [True, True, False, False]


def test_a_row_condition_runs_no_code_and_an_error_quotes_no_cell():
    call = {"type": "pass_through", "pass_through_filter": "n.to_csv('made')"}
    for condition in (call, {"type": "and", "conditions": [where("n", ">", 0), call]}):
        with pytest.raises(InputError, match="more than comparisons"):
            rules_of([expect("column_values_to_be_null", "n", row_condition=condition)])
    frame = pl.DataFrame({"n": ["private"]})
    entries = [
        expect(
            "column_values_to_be_null",
            "n",
            row_condition=where("n` or n.to_csv('made') or `n", ">", 0),
        ),
        expect(BETWEEN, "n", min_value="2020-01-01", parse_strings_as_datetimes=True),
    ]
    for check in checks_of(entries, frame):
        assert ("cannot be tested" in check.message, "private" in check.message) == (True, False)
    assert not Path("made").exists()
