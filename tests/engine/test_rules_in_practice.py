"""Attributes that change, funnels of counts, days between dates, and rules that are mistakes."""

import numpy as np
import polars as pl
import pytest

import mdcore
from tests.engine.structures import rules_in, search, with_gaps
from tests.engine.test_rule_fills import all_fills, blank, impute

WHO, MONTH = np.divmod(np.arange(2400), 24)


def plans(is_other):
    return {
        "customer_id": WHO,
        "month": (np.datetime64("2022-01") + MONTH).astype("datetime64[D]"),
        "plan": np.array(["basic", "pro", "team"])[WHO % 2 + is_other],
    }


@pytest.mark.parametrize(
    ("is_other", "rules"),
    [
        ((WHO < 3) & (MONTH < 6), set()),
        ((WHO < 2) & (MONTH > 8) & (MONTH < 17), set()),
        ((WHO < 10) & (MONTH == 23), set()),
        ((WHO < 3) & (MONTH % 4 == 1), {"customer_id -> plan"}),
        (np.arange(2400) % 131 == 5, {"customer_id -> plan"}),
    ],
)
def test_exceptions_in_runs_are_changes_and_scattered_ones_are_mistakes(is_other, rules):
    assert rules_in(plans(is_other)) == rules
    assert rules_in(plans(is_other), time=[]) == {"customer_id -> plan"}


def funnel():
    rng = np.random.default_rng(0)
    views = 1 + rng.poisson(rng.lognormal(4, 1.2, 600))
    clicks = rng.binomial(views, 0.2)
    return {"views": views, "clicks": clicks, "carts": rng.binomial(clicks, 0.3)}


def test_a_funnel_is_ordered_even_where_a_rate_joins_two_steps():
    counts = funnel()
    assert rules_in(with_gaps(counts | {"ctr": (counts["clicks"] / counts["views"]).round(4)})) == {
        *("ctr = clicks / views", "clicks <= views", "carts <= clicks")
    }


def test_unrelated_counts_and_measurements_are_not_ordered():
    rng = np.random.default_rng(0)
    size = rng.uniform(10, 200, 100)[WHO]
    counts = {"store_id": WHO, "calls": rng.poisson(size / 4), "visits": rng.poisson(size + 20)}
    assert (counts["calls"] <= counts["visits"]).all()
    assert rules_in(counts) == set()
    assert rules_in({"weight": funnel()["clicks"], "price": funnel()["views"]}) == set()
    cars = rng.integers(4, size=600)
    assert (
        rules_in({"cars": cars, "floor": rng.poisson(cars * rng.uniform(150, 350, 600))}) == set()
    )


def rates(*rows):
    views, clicks = funnel()["views"][:60], funnel()["clicks"][:60]
    usual = zip(views.tolist(), clicks.tolist(), (clicks / views).round(4).tolist(), strict=True)
    return pl.DataFrame([*rows, *usual], ["views", "clicks", "ctr"], orient="row")


def test_no_fill_leaves_a_known_rate_without_a_value():
    frame = rates(*[(None, None, 0.25)] * 20, *[(0, 0, None)] * 60)
    imputed = impute(frame, "ctr = clicks / views", m=3)
    assert not imputed.conflicts
    assert (all_fills(imputed, "views") > 0).all()
    assert (all_fills(imputed, "views") == 4 * all_fills(imputed, "clicks")).all()


def test_a_rate_that_fills_must_leave_without_a_value_is_a_conflict():
    frame = rates((None, 0, 0.25), (0, None, 0.0))
    imputed = impute(frame, "ctr = clicks / views", "clicks <= views", m=4)
    assert imputed.conflicts["ctr = clicks / views"].tolist() == [0]
    assert imputed.completed(1).row(1) == (0, 0, 0.0)


def test_a_table_that_writes_0_for_no_rate_may_be_filled_so():
    frame = rates((None, 0, 0.0), (0, 0, 0.0)).with_columns(seen=pl.col("views").fill_null(0))
    imputed = impute(frame, "ctr = clicks / views", "views = seen")
    assert (imputed.completed(1).row(0), dict(imputed.conflicts)) == ((0, 0, 0.0, 0), {})


DAYS = np.random.default_rng(0).integers(1, 300, 120)


def stays(dtype):
    first = np.datetime64("2024-01-01") + np.random.default_rng(1).integers(300, size=120)
    frame = pl.DataFrame({"s": first, "e": first + DAYS})
    if zone := getattr(dtype, "time_zone", None):
        frame = frame.cast(pl.Datetime).select(pl.all().dt.replace_time_zone(zone))
    return frame.cast(dtype).with_columns(n=blank(DAYS, np.arange(120) < 30))


@pytest.mark.parametrize("dtype", [pl.Date, pl.Datetime("ns"), pl.Datetime("us", "Europe/London")])
def test_a_difference_of_dates_counts_days(dtype):
    frame = stays(dtype)
    assert rules_in(frame) == {"n = e - s", "s <= e"}
    for rule in ("n = e - s", "e = s + n", "e - s = n"):
        imputed = impute(frame, rule)
        assert imputed.completed(1)["n"].to_list() == DAYS.tolist()
        assert imputed.fills["n"].is_deduced.all()
    frame = frame.with_columns(nights=DAYS + 1, rate=2.5, fee=2.5 * DAYS, weeks=(DAYS / 7).round(1))
    rules = ["nights = e - s + 1", "fee = rate * (e - s)", "weeks = (e - s) / 7", "e - s <= 100"]
    found, _ = search(frame, rules=[*rules, "rate = fee / (e - s)"], learn=False)
    assert [rule.broken for rule in found.rules] == [0, 0, 0, np.sum(DAYS > 100), 0]
    assert [rule.checked for rule in found.rules] == [120] * 5


def test_days_give_a_missing_date_also_in_a_saved_model(tmp_path):
    whole = stays(pl.Date)
    frame = whole.with_columns(e=blank(whole["e"], np.arange(120) > 100))
    options = {"structure": {"rules": ["n = e - s"]}, "columns": {"e": {"role": "number"}}}
    mdcore.fit(frame, m=2, seed=0, **options).save(tmp_path / "model")
    completed = mdcore.load_model(tmp_path / "model").apply(frame).completed(1)
    assert completed.equals(whole.with_columns(n=DAYS))


def test_a_date_is_no_number():
    with pytest.raises(mdcore.InputError, match="Subtract one date from another"):
        search(stays(pl.Date), rules="n = e + s")


def bills(rows):
    net, tax = np.random.default_rng(0).integers(1, [[900], [40]], (2, rows))
    total = blank(net + tax, np.arange(rows) < 5)
    return pl.DataFrame({"net": net + 50, "tax": tax, "total": total + 50})


@pytest.mark.parametrize(("checked", "binds"), [(19, True), (20, False)])
def test_a_declared_rule_that_most_rows_break_binds_no_fill(checked, binds):
    imputed = impute(bills(checked + 5), "total = net - tax")
    assert [(rule.checked, rule.broken) for rule in imputed.structure.rules] == [(checked, checked)]
    assert imputed.fills["total"].is_deduced.any() == binds
    (warning,) = (event for event in imputed.events if event.code == "rule_broken")
    assert ("no fill follows it" in warning.message) != binds


def test_a_mistaken_rule_does_not_hide_the_right_one():
    assert rules_in(bills(200), rules="total = net - tax") == {
        *("total = net - tax", "total = net + tax")
    }


@pytest.mark.parametrize(
    "rule", ["net >= lag(net)", "net >= LAG(net) OVER (ORDER BY tax)", "net <= sum(total)"]
)
def test_a_rule_sees_one_row_only(rule):
    with pytest.raises(mdcore.InputError, match="a rule sees one row only"):
        search(bills(30), rules=rule)


@pytest.mark.parametrize("seed", range(4))
def test_an_open_key_takes_a_value_that_only_one_of_its_rows_could_find(seed):
    """No other product's price divides this total, and the key's other rows could take any."""
    prices = {f"p{k}": price for k, price in enumerate((8.22, 13.82, 18.17, 21.39, 27.98))}
    rows = [(p, price, q, round(price * q, 2)) for p, price in prices.items() for q in range(1, 10)]
    rows += [("new", None, 9, None), ("new", None, 5, None), ("new", None, None, 239.85)]
    frame = pl.DataFrame(rows, ["product", "price", "quantity", "total"], orient="row")
    frame = frame.cast({"price": pl.Decimal(8, 2), "total": pl.Decimal(10, 2)})
    rules = ["product -> price", "total = price * quantity"]
    for table in mdcore.impute(frame, "mice", seed=seed, structure={"rules": rules}):
        new = table.tail(3)
        assert new["price"].n_unique() == 1
        assert (new["price"] * new["quantity"] == new["total"]).all()
