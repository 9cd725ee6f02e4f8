"""Drift and alerts, over many runs of one job."""

from contextlib import suppress

import numpy as np
import polars as pl
import pytest

import mdcore
from mdcore_connectors import WarehouseError
from mdcore_flows import ChecksFailedError, run_job
from mdcore_flows.checks.drift import EarlierRuns, drift_rules
from mdcore_flows.job.check_options import DriftOptions
from mdcore_flows.results.documents import as_document
from tests.samples import codes, correlated, with_gaps
from tests.warehouses import Warehouse

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_runs")]


def night(number, rows=2000, share=0.1):
    """The size and the missing shares wander, as a real table's do."""
    rng = np.random.default_rng(number)
    frame = correlated(int(rows * rng.uniform(0.8, 1.2)), 3, 0.5, rng)
    frame = with_gaps(frame, ["x1"], share * rng.uniform(0.9, 1.1), rng)
    return with_gaps(frame, ["x2"], 0.1 * rng.uniform(0.9, 1.1), rng)


@pytest.fixture
def play(webhook):
    def play(frame, **more):
        frame.write_parquet("orders.parquet")
        job = {
            "source": "orders.parquet",
            "destination": {"url": "out.sqlite", "layout": "compact"},
            "impute": {"method": "mice", "m": 2, "sweeps": 2},
            "alerts": [f"json://{webhook.address}/hook-token"],
        }
        try:
            return run_job(job | more)
        except ChecksFailedError as error:
            return error.result

    return play


@pytest.mark.long
def test_thirty_quiet_nights_then_a_break_and_its_end(play, webhook):
    out = Warehouse("sqlite", "out.sqlite")
    results = [play(night(number)) for number in range(30)]
    assert ({result.status for result in results}, webhook.received) == ({"published"}, [])
    assert sum(check.name.startswith("drift_") for check in results[-1].checks) == 5

    broken = [play(night(number, share=0.6)) for number in (30, 31, 32)]
    assert ({result.status for result in broken}, out.shown_run()) == (
        {"rejected"},
        results[-1].run_id,
    )
    (alert,) = webhook.received
    assert (alert["title"], alert["type"]) == ("mdcore: orders", "failure")
    for words in (
        f"x1 is {broken[0].profile.columns[1].missing_share:.1%} missing",
        "up from a usual",
        "Nothing was published",
        broken[0].report,
    ):
        assert words in alert["message"]

    healed = [play(night(number)) for number in (33, 34)]
    assert [alert["type"] for alert in webhook.received] == ["failure", "success"]
    assert out.shown_run() == healed[-1].run_id
    assert "hook-token" not in str(out.sql("SELECT * FROM mdcore_runs"))


def test_a_change_stays_out_of_the_baseline_until_it_is_accepted(play, webhook, cli):
    def watch(frame):
        return play(frame, monitor=True, checks={"drift": "warn"})

    assert {watch(night(number)).status for number in range(3)} == {"checked"}
    assert cli("runs", "accept", "out.sqlite").status == 2
    changed = [watch(night(number, share=0.4)) for number in range(3, 8)]
    assert all(any(not check.passed for check in result.checks) for result in changed)
    assert len(cli("runs", "accept", "out.sqlite", "--json").json["accepted"]) == 5
    assert all(check.passed for check in watch(night(8, share=0.4)).checks)
    assert [alert["type"] for alert in webhook.received] == ["warning", "success"]
    assert not [
        name for name in Warehouse("sqlite", "out.sqlite").objects() if name[:7] != "mdcore_"
    ]


def drift(frame, history):
    now, *earlier = (as_document(mdcore.profile(table)) for table in (frame, *history))
    return [
        (rule.name, rule.column)
        for rule in drift_rules(now, EarlierRuns(earlier), DriftOptions())
        if rule.finding
    ]


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda f: f.head(300), ("drift_row_count", None)),
        (lambda f: f.with_columns(pl.col("x1").fill_null(-999)), ("drift_disguised", "x1")),
        (
            lambda f: f.with_columns(
                x2=pl.when(pl.col("x1").is_not_null()).then(pl.col("x2").fill_null(0.5))
            ),
            ("drift_pattern", "x1"),
        ),
        (
            lambda f: f.with_columns(
                x1=pl.when(pl.col("x0") < 1.28).then(pl.col("x1").fill_null(0.5))
            ),
            ("drift_dependence", "x1"),
        ),
    ],
)
def test_each_kind_of_drift(change, found):
    assert found in drift(change(night(9)), [night(number) for number in range(5)])


def test_a_big_table_does_not_drift_on_a_trifle_nor_a_small_one_by_chance():
    assert drift(night(9, 200_000, 0.125), [night(number, 200_000) for number in range(3)]) == []
    small = [night(number, 60) for number in range(40)]
    assert not any(drift(frame, small[:3]) for frame in small[3:])


def test_a_failed_delivery_is_reported_and_sent_again(play, webhook):
    checks = {"max_missing": {"x1": {"value": 0, "severity": "warn"}}}
    webhook.status = 500
    result = play(night(0), checks=checks)
    assert (result.status, ("alert_not_delivered", None) in codes(result)) == ("published", True)
    webhook.status = 200
    assert [play(night(0), checks=checks).status for _ in range(2)] == ["skipped"] * 2
    assert [alert["type"] for alert in webhook.received] == ["warning"]


def test_a_warehouse_that_is_down_alerts_once(make_warehouse, webhook, unused_port, monkeypatch):
    shop = make_warehouse("postgresql")
    shop.add_orders()
    job = {**shop.job(url="${URL}"), "alerts": f"json://{webhook.address}"}
    down = f"postgresql://someone@127.0.0.1:{unused_port}/shop"
    for url in (down, down, shop.url, shop.url):
        monkeypatch.setenv("URL", url)
        with suppress(WarehouseError):
            run_job(job)
    assert [alert["type"] for alert in webhook.received] == ["failure", "success"]
