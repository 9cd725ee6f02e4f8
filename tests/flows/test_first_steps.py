"""What a newcomer tries first."""

import json
from pathlib import Path

import polars as pl
import pytest

import mdcore
from mdcore_flows import ChecksFailedError, read_source, run_job
from tests.samples import codes, mixed

pytestmark = pytest.mark.usefixtures("brief_runs")


@pytest.fixture
def export():
    """Money as text, with N/A for its gaps."""
    frame = mixed().select("driver", "region", "amount")
    money = ["N/A" if value is None else f"${value:,.2f}" for value in frame["amount"]]
    frame.with_columns(amount=pl.Series(money)).write_csv("orders.csv")
    return frame


@pytest.mark.slow
def test_a_job_file_from_init_goes_on_where_impute_began(export, cli):
    assert cli("impute", "orders.csv", "--method", "em").status == 0
    assert cli("init", "orders.csv").status == 0
    assert cli("run", "orders.yaml", "--json").json["status"] == "published"
    Path("named.yaml").write_text("name: nightly\nsource: orders.csv")
    assert "give it the `name` that it had, or none" in cli("run", "named.yaml").err


def test_python_gets_the_commands_reader_and_a_path_is_no_table(export):
    with pytest.warns(UserWarning, match="amount"):
        frame = read_source("orders.csv")
    assert frame["amount"].cast(float).to_list() == pytest.approx(
        export["amount"].to_list(), abs=0.005
    )
    for path in ("orders.csv", Path("orders.csv")):
        with pytest.raises(mdcore.InputError, match="read_source"):
            mdcore.impute(path)


def test_numbers_read_as_text_are_named_wherever_they_matter(export):
    imputed = mdcore.impute(pl.read_csv("orders.csv", null_values="N/A"), "mice", m=2)
    assert "warning: amount holds numbers as text" in str(imputed)
    for formula in ("amount ~ driver", "amount - 60 ~ 1"):
        with pytest.raises(mdcore.InputError, match="read as categories: amount"):
            mdcore.pool(imputed, formula)


def test_a_name_with_a_space_needs_backticks_and_results_print_as_tables(export):
    imputed = mdcore.impute(export.rename({"driver": "Order Size"}), "mice", m=2)
    with pytest.raises(mdcore.InputError, match="`Order Size` needs backticks"):
        mdcore.pool(imputed, "amount ~ Order Size")
    pooled = mdcore.pool(imputed, "amount ~ `Order Size`")
    _, headers, _, slope, *_ = str(pooled).splitlines()
    assert len(headers) == len(slope)
    assert slope.split()[:3] == ["Order", "Size", f"{pooled['Order Size'].estimate:.5g}"]


def test_a_filled_foreign_key_and_twin_spellings_are_pointed_out():
    frame = pl.DataFrame(
        {"customer_id": [7, 9, 12, None] * 9, "side": ["north", "North ", "s"] * 12}
    )
    assert {("key_as_category", "customer_id"), ("alike_levels", "side")} <= set(
        codes(mdcore.profile(frame))
    )


@pytest.mark.slow
@pytest.mark.parametrize("url", ["${UNSET_HOOK}", "http://127.0.0.1:9/hook"])
def test_an_unusable_alert_is_reported_before_it_is_needed(export, url):
    result = run_job({"source": "orders.csv", "monitor": True, "alerts": url})
    assert (result.status, ("alert_unusable", None) in codes(result)) == ("checked", True)


@pytest.mark.slow
def test_a_suite_that_cannot_be_used_says_why(export):
    def run(**arguments):
        entry = {"type": "expect_column_values_to_be_between", "kwargs": arguments}
        Path("suite.json").write_text(json.dumps({"expectations": [entry]}))
        run_job({"source": "orders.csv", "monitor": True, "checks": {"suites": "suite.json"}})

    broken = f"; {(export['driver'] > 0).sum()} values break it"
    with pytest.raises(ChecksFailedError, match=rf"for driver \(max_value 0\){broken}"):
        run(column="driver", max_value=0)
    with pytest.raises(ChecksFailedError, match=broken):
        run(column="driver", max_value="0")
    with pytest.raises(ChecksFailedError, match="cannot be tested"):
        run(column="gone", max_value=0)
    Path("suite.json").write_bytes('{"name": "größe é'.encode() + b'\xff"}')
    with pytest.raises(mdcore.InputError, match="Save it as UTF-8"):
        run_job({"source": "orders.csv", "checks": {"suites": "suite.json"}})


def test_an_error_names_the_key_as_it_was_written():
    with pytest.raises(mdcore.InputError, match=r"^checks.max_missing: .* equal to 1"):
        run_job({"source": "orders.csv", "checks": {"max_missing": 30}})
