"""The job's own checks, and a suite that the user already has."""

import json
from pathlib import Path

import great_expectations as gx
import pytest

from mdcore import InputError
from mdcore_flows import ChecksFailedError, run_job
from tests.samples import mixed


@pytest.fixture
def run(request):
    mixed().write_parquet("orders.parquet")

    def run(checks, impute=None, **more):
        job = {"source": "orders.parquet", "impute": {"method": "em", "seed": 1, **(impute or {})}}
        try:
            return run_job({**job, "checks": checks, **more}, force=True)
        except ChecksFailedError as error:
            return error.result

    return run


def unmet(result):
    return [(check.name, check.column) for check in result.checks if not check.passed]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("checks", "impute", "failed"),
    [
        (
            {"columns": {"gone": "any", "amount": "number", "region": "integer"}},
            {},
            [("columns", "gone"), ("columns", "region")],
        ),
        ({"min_rows": 301, "max_rows": 300}, {}, [("min_rows", None)]),
        ({"max_missing": 0.3}, {}, [("max_missing", "note")]),
        ({"converged": True}, {"max_iterations": 1}, [("converged", None)]),
        ({"min_quality": {"amount": 0.2, "price": 0.9}}, {}, [("min_quality", "price")]),
        ({"max_fmi": {"amount": 0.001, "driver": 0.05}}, {}, [("max_fmi", "amount")]),
    ],
)
def test_a_failed_check_keeps_the_run_unpublished(run, brief_runs, cli, checks, impute, failed):
    result = run(checks, impute)
    assert (result.status, result.exit_status, unmet(result)) == ("rejected", 4, failed)
    (listed,) = cli("runs", "list", "mdcore.duckdb", "--json").json["runs"]
    assert (listed["kept"], listed["current"]) == (True, False)


@pytest.mark.slow
def test_a_users_suite_before_and_after_with_data_docs(run):
    expect = gx.expectations
    suite = gx.ExpectationSuite(
        "mine",
        [
            expect.ExpectColumnValuesToNotBeNull(column="amount"),
            expect.ExpectColumnValuesToBeBetween(column="price", min_value=0),
            expect.ExpectColumnValuesToBeInSet(
                column="region", value_set=["north", "<script>"], severity="warning"
            ),
            expect.ExpectColumnValuesToBeBetween(
                column="driver", max_value=0, row_condition="driver < 0", condition_parser="pandas"
            ),
            expect.ExpectTableRowCountToEqual(value=300),
            expect.ExpectColumnToExist(column="note"),
        ],
    )
    Path("mine.json").write_text(json.dumps(suite.to_json_dict()), "utf-16")
    before = run({"suites": "mine.json"})
    assert (before.status, [column for _, column in unmet(before)]) == (
        "rejected",
        ["amount", "region"],
    )
    after = run(
        {
            "suites": [{"path": "mine.json", "stage": "completed"}],
            "columns": {"<script>x": {"value": "any", "severity": "warn"}},
        }
    )
    assert (after.status, [column for _, column in unmet(after)]) == (
        "published",
        ["<script>x", "region"],
    )
    docs = Path(after.data_docs).read_text()
    assert "No observed cell changed" in docs
    assert "<script>x" not in docs
    assert "south" not in docs
    assert f'href="{Path(after.data_docs).name}"' in Path(after.report).read_text()


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"type": "expect_magic", "kwargs": {}}, "cannot be used"),
        ({"kwargs": {}}, "is no suite"),
        (
            {
                "expectation_type": "expect_column_values_to_be_null",
                "kwargs": {
                    "column": "note",
                    "row_condition": "note.to_csv('x')",
                    "condition_parser": "pandas",
                },
            },
            "more than comparisons",
        ),
    ],
)
def test_a_bad_suite_is_refused_before_anything_is_written(run, entry, cause):
    Path("bad.json").write_text(json.dumps({"expectations": [entry]}))
    with pytest.raises(InputError, match=cause):
        run({"suites": "bad.json"})
    assert not Path("mdcore.duckdb").exists()
