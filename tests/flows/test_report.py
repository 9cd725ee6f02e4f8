"""The report in a real browser, and results in a notebook."""

import html
import re
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import sync_playwright

import mdcore
from mdcore_flows import run_job
from tests.readings import readings
from tests.samples import correlated, daily_orders, mixed, with_gaps

pytestmark = pytest.mark.slow

HOSTILE = "<script>alert(1)</script>"
DRAWN = """figures => figures.map(figure => {
    const marks = [...figure.querySelectorAll('svg .role-mark path, svg .role-mark line')];
    return marks.some(mark => mark.getBBox().width + mark.getBBox().height > 1);
})"""
# The share of each block's width that its last chart, or its table, reaches.
FILLED = """blocks => blocks.map(block => {
    const last = block.querySelector('figure:last-child svg, table').getBoundingClientRect();
    const whole = block.getBoundingClientRect();
    return (last.right - whole.left) / whole.width;
})"""
CUT = "blocks => blocks.filter(b => b.scrollWidth > b.clientWidth + 1).map(b => b.innerText)"


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_context(offline=True).new_page()
        page.noise = []
        for kind in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(kind, lambda what: page.noise.append(what))
        page.on(
            "request", lambda request: request.url.startswith("file:") or page.noise.append(request)
        )
        yield page
        browser.close()


def assert_reads_well(page, path):
    page.goto(Path(path).resolve().as_uri())
    page.eval_on_selector_all("details", "all => all.forEach(one => one.open = true)")
    assert all(page.eval_on_selector_all("figure", DRAWN))
    page.set_viewport_size({"width": 1280, "height": 700})
    assert min(page.eval_on_selector_all(".charts, .scroll", FILLED)) > 0.95
    assert (page.noise, page.locator("script, img").count()) == ([], 0)
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.eval_on_selector_all(".scroll", CUT) == []
    return page.locator("figcaption").all_inner_texts()


def test_every_chart_is_drawn_offline_and_text_stays_text(page, cli):
    frame = mixed().rename({"amount": HOSTILE}).with_columns(pl.col("region") + "<img src=x>")
    frame.write_parquet("orders.parquet")
    analysis = {"formula": f"`{HOSTILE}` ~ driver + region", "tipping": HOSTILE}
    run_job({"source": "orders.parquet", "impute": {"method": "mean"}})
    frame.head(280).write_parquet("orders.parquet")
    result = run_job(
        {
            "source": "orders.parquet",
            "analyses": [analysis],
            "impute": {"method": "da", "trial": True},
        }
    )
    captions = assert_reads_well(page, result.report)
    assert {"Rows", "note: share missing", HOSTILE, "region"} <= set(captions)
    assert f"driver, as the fills of {HOSTILE} move" in captions
    assert captions[-1].startswith("Q-Q")
    assert HOSTILE in page.locator("td").all_inner_texts()
    assert "west<img src=x>" in page.locator("figure[aria-label=region] svg").text_content()
    assert page.locator(".card h3").all_text_contents() == [
        "What is missing",
        "Can I use the result",
        "What to do",
    ]
    assert cli("profile", "orders.parquet", "--report", "profile.html").status == 0
    assert assert_reads_well(page, "profile.html") == []
    assert page.locator("svg.bar").count() == 6


@pytest.mark.long
def test_three_hundred_columns_stay_small(page):
    rng = np.random.default_rng(0)
    frame = correlated(400, 300, 0.3, rng)
    with_gaps(frame, frame.columns[::4], 0.05, rng).write_parquet("wide.parquet")
    result = run_job({"source": "wide.parquet", "impute": {"method": "mice", "m": 2, "sweeps": 2}})
    assert 0 < len(assert_reads_well(page, result.report)) <= 12
    assert Path(result.report).stat().st_size < 1_000_000


def test_the_sql_to_copy_gives_the_pooled_mean(warehouse, brief_runs):
    warehouse.add_orders(columns=("id", "x", 'the "amount"', "region"))
    result = run_job(warehouse.job(m=3))
    (sql,) = re.findall(r"(?s)<pre>(.*)</pre>", Path(result.report).read_text())
    term = result.analyses[0]['the "amount"']
    assert list(map(float, warehouse.sql(html.unescape(sql))[0])) == pytest.approx(
        [term.estimate, term.std_error]
    )


@pytest.mark.long
def test_results_show_as_tables_and_charts_in_a_notebook():
    frame = mixed().rename({"amount": HOSTILE})
    frame.write_parquet("orders.parquet")
    imputed = mdcore.impute(frame, seed=0)
    study = mdcore.study(methods="mean", mechanisms="mcar", replications=5)
    results = [
        mdcore.profile(frame),
        imputed,
        mdcore.pool(imputed),
        study,
        run_job({"source": "orders.parquet"}),
    ]
    for shown in (result._repr_html_() for result in results):
        assert ("<svg" in shown, "<table" in shown, "<script" in shown) == (True, True, False)
    assert "<svg" in mdcore.normality(frame)._repr_html_()
    assert "autocorrelation</figcaption><svg" in mdcore.impute(frame, "da", seed=0)._repr_html_()


def test_series_are_drawn_if_the_job_allows_it(page, cli):
    readings().with_columns(pl.col("station") + HOSTILE).write_parquet("readings.parquet")
    result = cli("impute", "readings.parquet", "--report-values", "--seed", 1, "--json").json
    captions = assert_reads_well(page, result["report"])
    assert sorted(caption for caption in captions if " where " in caption) == [
        f"level where station = {name}{HOSTILE}" for name in ("east", "west")
    ]


def test_a_finding_is_charted_and_the_page_over_all_jobs_leads_to_it(page):
    orders = daily_orders(date(2026, 7, 16), 30, 60).with_columns(pl.col("channel") + HOSTILE)
    is_hit = (pl.col("id") >= 28 * 60) & pl.col("channel").str.starts_with("app")
    orders = orders.with_columns(pl.when(~is_hit).then("discount").alias(HOSTILE)).drop("discount")
    orders.write_parquet("orders.parquet")
    checks = {"periods": {"segments": "channel", "severity": "warn"}}
    result = run_job(
        {"name": HOSTILE, "source": "orders.parquet", "monitor": "counts", "checks": checks}
    )
    assert assert_reads_well(page, result.report) == [
        f"{HOSTILE}: share missing by day",
        "Rows by day",
    ]
    page.goto(Path("mdcore-reports/index.html").resolve().as_uri())
    assert f"channel = app{HOSTILE}" in page.locator("li").inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.get_by_text(HOSTILE, exact=True).click()
    assert (page.url, page.noise) == (Path(result.report).as_uri(), [])
