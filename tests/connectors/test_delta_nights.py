"""Nights of an incremental job that publishes a Delta table, with a kill and a rollback."""

# ruff: noqa: F811  A test names an imported fixture as its argument.

import signal

import polars as pl
import pytest

from mdcore_flows import run_job
from tests.connectors.lake_places import in_another_process, lake, on  # noqa: F401
from tests.connectors.sabotage import kill
from tests.connectors.test_incremental_nights import assert_counts_agree
from tests.growing_shop import NAMES, GrowingShop, Published, read_rows
from tests.own_s3 import s3, s3_server  # noqa: F401

pytestmark = pytest.mark.stack


def judged(lake, before=None):
    now = Published(lake, read_rows(lake.shop, "orders"))
    now.assert_sound()
    if before:
        now.assert_keeps_fills_of(before)
    first, why = lake.read().filter(_imp=1), lake.beside("imp_why")
    flagged = {
        (row, key, name)
        for name in NAMES
        for row, key in first.filter(f"{name}_imputed").select("_row", "id").rows()
    }
    assert set(why.select("_row", "id", "_column").rows()) == flagged
    deduced = lake.beside("deduced_cells").select("_row", "column_name", "rule_text")
    by_rule = why.filter(pl.col("_rule").is_not_null()).select("_row", "_column", "_rule")
    assert set(deduced.rows()) == set(by_rule.rows())
    return now


@pytest.mark.parametrize(
    ("lake", "mishaps"),
    [
        ("delta local", ["commit", "committed", "rollback"]),
        ("delta s3 postgresql", [None]),
    ],
    indirect=["lake"],
)
def test_nights(lake, mishaps, cli):
    lake.shop.sql("DROP TABLE orders")
    shop = GrowingShop(lake.shop, rows=120)
    job = lake.sent_here(shop.job())
    run_job(job)
    history = [judged(lake)]
    for mishap in mishaps:
        shop.night += 1
        shop.ordinary_night()
        if mishap == "rollback":
            assert cli("runs", "rollback", *lake.words).status == 0
            history.pop()
        elif mishap:
            assert in_another_process(job, mishap, kill) == -signal.SIGKILL
        if mishap == "committed":  # The best values lag until the next command that writes.
            assert set(lake.read("best")["_run_id"]) == {history[-1].run_id} != {lake.shown_run()}
            assert run_job(job).status == "skipped"
            history.append(judged(lake, history[-1]))
            shop.ordinary_night()
        else:
            assert Published(lake, history[-1].source).tables == history[-1].tables
        result = run_job(job)
        history.append(judged(lake, history[-1]))
        assert (result.run_id, result.changes.redraw_reason) == (history[-1].run_id, None)
        assert_counts_agree(result, history[-1], history[-2])
