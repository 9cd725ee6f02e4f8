"""The check that no stored fill breaks a rule."""

import operator
from functools import reduce
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa

from mdcore.backend import Dependency, read_table
from mdcore_flows import ChecksFailedError, read_source, run_job
from mdcore_flows.checks.fill_rules import FillRule
from mdcore_flows.checks.rule_audit import RuleAudit
from tests.steps import after_step

pytestmark = pytest.mark.usefixtures("brief_runs")


def broken_by_dependency(rows, span_rows, conflicts=()):
    """Each row is a key, a value, and whether the value is a fill."""
    rules = [FillRule(Dependency(("*",), "^a$"), "", np.array(conflicts, dtype=np.int64))]
    audits = []
    for start in range(0, len(rows), span_rows):
        keys, values, is_fill = map(list, zip(*rows[start : start + span_rows], strict=True))
        observed = [None if filled else v for v, filled in zip(values, is_fill, strict=True)]
        source = pl.DataFrame([pl.Series("*", keys), pl.Series("^a$", observed, pl.Int64)])
        audits.append(RuleAudit.of_observed(rules, read_table(source)))
        cells = {"*": pl.Series(keys), "^a$": pl.Series(values)}
        masks = {"*": np.zeros(len(keys), bool), "^a$": np.array(is_fill)}
        audits[-1].add_filled(rules, 1, np.arange(len(keys)) + start, cells, masks)
    return reduce(operator.add, audits).count_broken(0)


@pytest.mark.parametrize("span_rows", [1, 3, 100])
def test_a_dependency_is_judged_on_all_spans_together(span_rows):
    commonest = [("a", 1, True), ("a", 2, False), ("a", 1, False), ("a", 1, False)]
    tie = [("b", 1, False), ("b", 2, True), ("b", 2, False), ("b", 1, True)]
    only_fills = [("c", 5, True), ("c", 5, True)]
    sound = commonest + tie + only_fills
    assert broken_by_dependency(sound, span_rows) == 0
    for stray in (("a", 2, True), ("b", 3, True), ("c", 6, True)):
        assert broken_by_dependency([*sound, stray], span_rows) == 1
        assert broken_by_dependency([*sound, stray], span_rows, conflicts=[len(sound)]) == 0


def bills(rows=120):
    rng = np.random.default_rng(0)
    net, tax, town = rng.integers(50, 900, rows), rng.integers(1, 40, rows), np.arange(rows) % 6
    is_void = rng.random(rows) < 0.4
    frame = pl.DataFrame(
        {
            "net": net,
            "tax": tax,
            "total": net + tax,
            "twice": 2 * tax,
            "town": [f"town{k}" for k in town],
            "land": [f"land{k % 2}" for k in town],
            "status": np.where(is_void, "void", "paid"),
            "paid": pl.Series(rng.normal(50, 9, rows).round(2)).set(pl.Series(is_void), None),
        }
    )
    frame = frame.with_columns(half=pl.col("paid") / 2)
    # No tax gives the last row's odd number, so that row is a conflict.
    frame = frame.with_columns(frame["twice"].clone().scatter(rows - 1, 7))
    gaps = {"total": [0], "twice": [1], "land": [2], "net": [3, 4], "tax": [4, rows - 1]}
    gaps |= dict.fromkeys(("status", "paid", "half"), range(10, 40))
    return frame.with_columns(frame[n].clone().scatter(list(at), None) for n, at in gaps.items())


JOB = {
    "source": "bills.parquet",
    "impute": {"method": "mice", "m": 2, "seed": 1, "sweeps": 2},
    "structure": {"rules": ["total = net + tax", "town -> land"]},
    "columns": {
        "twice": {"derive": "2 * tax"},
        "paid": {"not_applicable": "status = 'void'"},
        "half": {"derive": "paid / 2"},
    },
}


def sabotaged(job, *changes):
    """The checks that fail once the second completed table has been changed."""

    def sabotage(run):
        store = run.publication.destination.store
        for change in changes:
            store.db.execute(sa.text(f"UPDATE {store.name(run.id, 'imp_2')} SET {change}"))

    with after_step("store", sabotage), pytest.raises(ChecksFailedError) as raised:
        run_job(job)
    assert (raised.value.result.status, raised.value.result.tables) == ("rejected", ())
    views = "SELECT count(*) FROM information_schema.tables WHERE table_name LIKE 'bills_imp%'"
    assert read_source("mdcore.duckdb", query=views).item() == 0
    return {c.name: c for c in raised.value.result.checks if not c.passed}


@pytest.mark.slow
def test_a_stored_fill_that_breaks_a_rule_stops_a_run_in_batches():
    bills().write_parquet("bills.parquet")
    job = JOB | {"impute": JOB["impute"] | {"batch_rows": 60}}
    failed = sabotaged(
        job,
        "total = total + 1 WHERE _row = 1",
        "twice = twice + 2 WHERE _row = 2",
        "land = 'land1' WHERE _row = 3",
        "status = 'void', paid = 50, half = 25 WHERE _row = 11",
    )
    assert failed["fills_keep_rules"].observed == 4
    assert "total = net + tax; the rule town -> land; columns.twice.derive and 1 more" in (
        failed["fills_keep_rules"].message
    )


@pytest.mark.slow
def test_a_cell_stays_empty_only_where_other_fills_make_it_not_applicable(cli):
    bills().write_parquet("bills.parquet")
    changes = ("status = 'paid', paid = NULL WHERE _row = 11", "land = 'land1' WHERE _row = 3")
    assert {"no_gap_left", "fills_keep_rules"} <= set(sabotaged(JOB, *changes))
    result = run_job(JOB)
    assert (result.status, result.conflicts) == ("published", {"columns.twice.derive": 1})
    assert ("rule_conflict", "warning") in [(e.code, e.severity) for e in result.events]
    assert "<h3>Conflicts</h3>" in Path(result.report).read_text()
    long = read_source("mdcore.duckdb", table="bills_imp_long").filter(pl.col("status_imputed"))
    assert (long["paid"].is_null() == (long["status"] == "void")).all()
    assert (long["half_imputed"] == long["paid_imputed"]).all()
    assert (long["paid_imputed"] == long["paid"].is_not_null()).all()
    assert (long.group_by("_row").agg(pl.col("paid").null_count())["paid"] == 1).any()
    repeated = cli("runs", "repeat", "mdcore.duckdb", "--json").json
    assert (repeated["fills"] > 60, repeated["different"]) == (True, 0)
    (pooled,) = cli("pool", "mdcore.duckdb", "paid", "--model", "mean", "--json").json["terms"]
    means = "SELECT avg(paid) AS mean FROM bills_imp_long GROUP BY _imp"
    assert pooled["estimate"] == pytest.approx(
        read_source("mdcore.duckdb", query=means)["mean"].mean()
    )


def test_a_rule_that_most_rows_break_is_reported_and_not_asked_of_the_fills(cli):
    bills().select("net", "tax", "total").write_parquet("bills.parquet")
    structure = {"rules": ["total = net - tax"], "learn": False}
    result = run_job({"source": JOB["source"], "impute": JOB["impute"], "structure": structure})
    assert (result.status, result.conflicts) == ("published", {})
    assert [check.message for check in result.checks if not check.passed] == [
        "116 of 116 observed rows break the rule total = net - tax, so no fill follows it."
    ]
