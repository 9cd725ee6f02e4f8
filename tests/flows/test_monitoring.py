"""Watching a growing table, night after night."""

import json
import re
from contextlib import nullcontext
from datetime import date, datetime, timedelta
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pytest
import yaml

from mdcore import InputError
from mdcore_connectors.databases.base import Database
from mdcore_connectors.storage import ledger
from mdcore_flows import ChecksFailedError, run_job, run_jobs
from mdcore_flows.datasets import row_counters
from tests.samples import daily_orders

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_runs")]

LAST = date(2026, 7, 16)  # A Thursday.
SOURCE = {"url": "shop.duckdb", "table": "orders"}


def load(frame):
    with duckdb.connect("shop.duckdb") as connection:
        connection.register("frame", frame)
        connection.execute("CREATE OR REPLACE TABLE orders AS FROM frame")


def emptied(frame, name, first, last=date.max, also=True):
    is_hit = pl.col("ordered_at").dt.date().is_between(first, last) & also
    return frame.with_columns(pl.when(~is_hit).then(name).alias(name))


def up_to(frame, day):
    return frame.filter(pl.col("ordered_at").dt.date() <= day)


@pytest.fixture
def night(monkeypatch):
    """Runs a job at five in the morning after a day."""

    def run(job, day=LAST):
        moment = datetime.combine(day + timedelta(1), datetime.min.time()) + timedelta(hours=5)
        monkeypatch.setattr(ledger, "now", lambda: moment)
        try:
            return run_job({"source": SOURCE, "retries": 0} | job)
        except ChecksFailedError as error:
            return error.result

    return run


def failed(result):
    return [check.name for check in result.checks if not check.passed]


@pytest.mark.parametrize("monitor", [True, "counts"])
def test_a_column_that_is_empty_for_three_of_200_days_alerts_once_and_ends_once(
    monitor, night, webhook
):
    orders = daily_orders(LAST + timedelta(2), 202, 30)
    orders = emptied(orders, "discount", LAST - timedelta(2), LAST)
    job, alerts = {"monitor": monitor, "alerts": f"json://{webhook.address}"}, []
    for day in (LAST + timedelta(later) for later in range(-3, 3)):
        load(up_to(orders, day))
        result = night(job, day)
        assert result.status == "checked"
        alerts.append(len(webhook.received))
    assert alerts == [0, 1, 1, 1, 2, 2]
    start, end = webhook.received
    assert (start["type"], end["type"]) == ("warning", "success")
    assert re.match(
        r"discount has been missing in 100% of rows since 14 July, against a usual \d%\.\n",
        start["message"],
    )
    assert [(f.status, f.since.date(), f.until.date()) for f in result.findings] == [
        ("over", LAST - timedelta(2), LAST)
    ]


@pytest.mark.parametrize("has_dates", [True, False])
def test_a_small_weekend_extract_is_rejected_only_on_the_first_weekend(has_dates, night):
    monday, statuses = date(2026, 6, 1), []

    def extract(day, rows):
        frame = daily_orders(day, 1, rows)
        load(frame if has_dates else frame.drop("ordered_at"))
        # With dates in the rows, the day of the run does not matter.
        return night({"monitor": "counts"}, LAST if has_dates else day).status

    for day in (monday + timedelta(k) for k in (0, 1, 2, 4, 5, 6, 7, 12, 13, 14, 19)):
        statuses.append(extract(day, 60 if day.weekday() > 4 else 600))
    assert statuses == [*["checked"] * 4, "rejected", "rejected", *["checked"] * 5]
    assert extract(monday + timedelta(21), 60) == "rejected"


def test_a_finding_reaches_the_json_the_ledger_and_the_terminal_and_can_be_accepted(cli):
    orders = daily_orders(LAST, 60, 200)
    load(emptied(orders, "discount", LAST - timedelta(2), also=pl.col("channel") == "app"))
    periods = {"time": "ordered_at", "every": "day", "segments": ["channel"], "severity": "fail"}
    job = {"source": SOURCE, "monitor": "counts", "checks": {"periods": periods}}
    Path("job.yaml").write_text(yaml.safe_dump(job))
    outcome = cli("run", "job.yaml", "--json")
    (finding,) = outcome.json["findings"]
    assert (outcome.status, finding["since"]) == (4, "2026-07-14T00:00:00Z")
    assert finding["message"].endswith("nearly all of the rise is in channel = app")
    assert finding["message"] in outcome.json["error"]
    assert outcome.json["periods"]["rows"] == [200] * 60
    assert sum(outcome.json["periods"]["gaps"]["discount"]) == outcome.json["counts"]["missing"]
    with duckdb.connect("shop.duckdb") as connection:
        query = "SELECT term, detail FROM mdcore_run_results WHERE kind = 'finding'"
        ((status, detail),) = connection.execute(query).fetchall()
    assert (status, json.loads(detail)) == ("open", finding)
    assert f"Open      {finding['message']}" in cli("run", "job.yaml").out
    assert cli("runs", "accept", "job.yaml").status == 0
    assert cli("run", "job.yaml").status == 0


def test_a_learned_segments_value_is_in_the_report_and_not_in_the_alert(night, webhook):
    load(emptied(daily_orders(LAST, 40, 100), "discount", LAST, also=pl.col("channel") == "shop"))
    result = night({"monitor": True, "alerts": f"json://{webhook.address}"})
    assert "in channel = shop" in Path(result.report).read_text()
    assert "in one value of channel." in webhook.received[0]["message"]
    assert "= shop" not in webhook.received[0]["message"]


@pytest.mark.parametrize("incremental", [False, True])
def test_a_job_that_imputes_is_watched_and_goes_stale_while_nothing_changes(incremental, night):
    orders = emptied(daily_orders(LAST, 30, 20), "discount", LAST)
    job = {
        "source": SOURCE | {"key": ["id"]},
        "impute": {"method": "mean"},
        "structure": {"time": "ordered_at"},
        "incremental": incremental,
        "checks": {"freshness": {"column": "ordered_at", "within": "26h"}},
    }
    load(up_to(orders, LAST - timedelta(1)))
    assert failed(night(job, LAST - timedelta(1))) == []
    load(orders)
    for status in ("published", "skipped"):
        result = night(job)
        assert (result.status, failed(result)) == (status, ["period_gaps"])
        assert result.periods.rows == (20,) * 30
    stale = night(job, LAST + timedelta(1))
    assert stale.status == "rejected"
    assert stale.error == "The newest ordered_at is 30 hours old, above the limit of 26h."


@pytest.mark.parametrize("monitor", [True, "counts"])
def test_a_monitor_makes_no_table_but_the_ledger(warehouse, monitor, monkeypatch):
    warehouse.add_orders()
    for method in ("create", "create_as", *["read"] * (monitor == "counts")):
        monkeypatch.setattr(Database, method, None)
    result = run_job(warehouse.job(key=["id"]) | {"monitor": monitor})
    gaps = {column.name: column.missing for column in (result.profile or result.counts).columns}
    assert (result.rows, gaps) == (40, {"id": 0, "x": 0, "amount": 8, "region": 5})
    assert all(name.startswith("mdcore_") for name in warehouse.objects() - {"orders"})


@pytest.mark.parametrize("monitor", [True, "counts"])
@pytest.mark.parametrize("kind", ["duckdb", "postgresql"])
def test_a_source_that_may_only_be_read_keeps_its_ledger_in_state(
    kind, monitor, make_warehouse, cli
):
    shop = make_warehouse(kind)
    shop.add_orders()
    job = shop.job() | {"monitor": monitor, "state": "state.sqlite", "checks": {"min_rows": 50}}
    Path("job.yaml").write_text(yaml.safe_dump(job))
    if kind == "postgresql":
        name = shop.one("SELECT current_database()")
        shop.sql(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    # While it is open like this, DuckDB lets nobody write.
    with duckdb.connect(shop.url, read_only=True) if kind == "duckdb" else nullcontext():
        assert cli("run", "job.yaml").status == 4
        assert cli("runs", "accept", "job.yaml").status == 0
        assert cli("runs", "prune", "job.yaml").status == 0
        assert "rejected" in cli("runs", "list", "job.yaml").out
    assert shop.objects() == {"orders"}


def test_counts_and_a_full_monitor_share_one_history(night):
    orders = daily_orders(LAST, 5, 100)
    load(orders)
    for monitor in ("counts", True, "counts", True, "counts"):
        assert failed(night({"monitor": monitor})) == []
    load(emptied(orders, "discount", date.min))
    assert failed(night({"monitor": "counts"})) == ["drift_missing_share"]


def test_a_file_is_counted_as_it_is_read(night):
    orders = emptied(daily_orders(LAST, 30, 50), "discount", LAST)
    orders.write_csv("orders.csv")
    load(orders)
    in_file, in_table = (night({"monitor": "counts", "source": s}) for s in ("orders.csv", SOURCE))
    assert (in_file.periods, in_file.findings) == (in_table.periods, in_table.findings)
    assert in_file.findings[0].status == "open"


def test_segments_that_make_too_many_groups_together_are_counted_apart(night, monkeypatch):
    load(daily_orders(LAST, 10, 200).with_columns(till=pl.col("id") % 3))
    job = {"monitor": "counts", "checks": {"periods": {"segments": ["channel", "till"]}}}
    together = night(job).periods
    monkeypatch.setattr(row_counters, "_MOST_COUNTS", 5 * 35)
    assert night(job).periods == together
    with pytest.raises(InputError, match="ordered_at, id make too many groups"):
        night({"monitor": "counts", "checks": {"periods": {"segments": "id"}}})


@pytest.mark.parametrize(
    ("checks", "words"),
    [
        ({"periods": {"time": "orderd_at"}}, "ordered_at"),
        ({"periods": {"time": "channel"}}, "No row has a time in channel"),
        ({"periods": {"segments": "ordered_at"}}, "cannot be a segment"),
        ({"periods": {"every": "year"}}, "every"),
        ({"freshness": {"column": "ordered_at", "within": 26}}, "26h"),
        ({"freshness": {"column": "discount", "within": "1d"}}, "Choose another column"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(checks, words, night):
    load(daily_orders(LAST, 10, 10))
    with pytest.raises(InputError, match=words):
        night({"monitor": "counts", "checks": checks})


def test_what_counts_cannot_do_is_said_and_periods_can_be_turned_off(night):
    load(emptied(daily_orders(LAST, 30, 50), "discount", LAST))
    job = {"monitor": "counts", "structure": {"rules": ["discount <= 1"]}}
    result = night(job | {"checks": {"periods": "off"}})
    assert (failed(result), [event.code for event in result.events]) == ([], ["checks_need_rows"])
    assert failed(night(job | {"checks": {"periods": {"ignore": "discount"}}})) == []


def test_a_check_that_one_of_many_tables_cannot_have_is_not_dropped_in_silence():
    load(daily_orders(LAST, 10, 20))
    checks = {"periods": {"time": "ordred"}, "freshness": {"column": "lodaed", "within": "1m"}}
    source = {"url": "shop.duckdb", "tables": ["ord*"]}
    (result,) = run_jobs([{"source": source, "monitor": "counts", "checks": checks}])
    warned = [event.message for event in result.events if event.code == "check_dropped"]
    assert [message.split(",")[0] for message in warned] == [
        "The table lacks ordred",
        "The table lacks lodaed",
    ]
    with pytest.raises(InputError, match="true, false or counts"):
        run_job({"source": SOURCE, "monitor": "count"})


def test_the_drift_that_a_finding_causes_starts_no_second_alert(night, webhook):
    orders = emptied(daily_orders(LAST, 30, 200), "discount", LAST - timedelta(5))
    job = {
        "monitor": "counts",
        "checks": {"periods": "fail"},
        "alerts": f"json://{webhook.address}",
    }
    for back in (8, 7, 6, 5, 0):
        load(up_to(orders, LAST - timedelta(back)))
        result = night(job, LAST - timedelta(back))
    assert {"period_gaps", "drift_missing_share"} <= set(failed(result))
    (message,) = webhook.received
    assert "published" not in message["message"]


def test_the_page_over_all_jobs_puts_problems_first_and_links_to_the_reports():
    load(emptied(daily_orders(LAST, 30, 50), "discount", LAST))
    pl.DataFrame({"x": np.arange(5)}).write_csv("plain.csv")
    jobs = {
        "a fine one": {"source": "plain.csv"},
        "b <warns>": {"source": SOURCE},
        "c is rejected": {"source": "plain.csv", "checks": {"min_rows": 9}},
        "d fails": {"source": "absent.csv"},
    }
    results = run_jobs([{"name": name, "monitor": "counts"} | job for name, job in jobs.items()])
    run_jobs([{"source": "mistyped.csv"}])
    page = Path("mdcore-reports/index.html")
    text = page.read_text()
    names = re.findall(r"<h3>(?:<a [^>]+>)?([^<]+)", text)
    assert [n.strip() for n in names] == [
        "c is rejected",
        "d fails",
        "b &lt;warns&gt;",
        "a fine one",
    ]
    links = {(page.parent / link).resolve() for link in re.findall(r'<a href="([^"]+)"', text)}
    assert links == {Path(result.report) for result in results[:3]}
    assert results[1].findings[0].message in text
    assert len(re.search(r'points="([^"]+)"', text)[1].split()) == 30

    for state in Path("mdcore-reports/.jobs").iterdir():
        state.write_text("[")
    page.write_text("The user's own")
    result = run_job({"source": "plain.csv", "monitor": "counts"})
    assert (page.read_text(), result.events[-1].code) == ("The user's own", "overview_not_written")
    page.unlink()
    run_job({"source": "plain.csv", "monitor": "counts"})
    assert page.read_text().count("<h3>") == 1
