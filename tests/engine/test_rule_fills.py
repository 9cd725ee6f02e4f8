"""What the rules deduce, and how the other fills look inside them."""

from decimal import Decimal

import numpy as np
import polars as pl
import pytest

import mdcore
from tests.samples import codes

_ = None


def impute(data, *rules, method="hotdeck", m=2, seed=0, **options):
    structure = {"rules": list(rules), "learn": False}
    return mdcore.impute(data, method, m=m, seed=seed, structure=structure, **options)


def deduced(imputed, name):
    return {text: rows.tolist() for text, rows in imputed.fills[name].deduced.items()}


def blank(values, gaps):
    return pl.Series(values).scatter(np.flatnonzero(gaps), None)


def all_fills(imputed, name):
    return pl.concat(imputed.fills[name].values).to_numpy()


def test_a_key_gives_its_commonest_value_and_a_tie_is_drawn():
    data = {"k": [*"aaaabbbbcc"], "v": ["x", "x", "y", _, "y", "z", _, _, "x", "x"]}
    imputed = impute(data, "k -> v", m=12)
    assert deduced(imputed, "v") == {"k -> v": [3]}
    assert {tuple(values) for values in imputed.fills["v"].values} == {(*"xyy",), (*"xzz",)}
    assert ("deduced", "v") in codes(imputed)


def test_deduction_runs_on_through_several_rules_and_keeps_the_decimals():
    data = {
        "item": [*"aabbbb"],
        "price": [0.1, _, _, _, 0.7, 0.7],
        "count": [3, 7, 0, _, _, 2],
        "net": [0.3, _, _, 2.1, _, 1.4],
        "fee": [0.2, 0.1, 0.2, _, 0.1, 0.1],
        "total": [0.5, _, _, 2.3, 2.9, 1.5],
    }
    imputed = impute(data, "item -> price", "net = price * count", "total = net + fee")
    assert imputed.completed(2).drop("item").rows()[1:5] == [
        (0.1, 7, 0.7, 0.1, 0.8),
        (0.7, 0, 0.0, 0.2, 0.2),
        (0.7, 3, 2.1, 0.2, 2.3),
        (0.7, 4, 2.8, 0.1, 2.9),
    ]
    assert all(c.deduced == c.filled == c.missing for c in imputed.columns)
    assert {c.model for c in imputed.columns if c.filled} == {"deduced"}


def test_nothing_left_to_share_equal_bounds_and_a_factor_of_zero():
    parts = {"a": [1, 2, 5, 3], "b": [2, 0, _, 1], "c": [4, 1, _, 9], "sum": [7, 3, 5, 13]}
    imputed = impute(parts, "sum = a + b + c")
    assert (deduced(imputed, "b"), imputed.completed(1).row(2)) == (
        {"sum = a + b + c": [2]},
        (5, 0, 0, 5),
    )
    ends = {"low": [1.5, 2.5, 4.0], "mid": [2.0, 3.0, _], "high": [3.0, 9.0, 4.0]}
    assert impute(ends, "low <= mid <= high").fills["mid"].is_deduced.all()
    zero = {"n": [0, 0, 2, 3, 4], "each": [_, 9, 5, 7, 6], "cost": [0, 0, 10, 21, 24]}
    imputed = impute(zero, "cost = n * each", m=8)
    assert not deduced(imputed, "each")
    assert len(set(all_fills(imputed, "each"))) > 1


def test_a_row_that_cannot_keep_a_rule_is_filled_and_listed_in_its_own_place():
    frame = pl.DataFrame(
        {
            "id": [5, 4, 3, 2, 1],
            "net": [10, 30, 20, 9, 12],
            "tax": [1, _, _, 2, 3],
            "total": [11, 25, 26, 11, 15],
        }
    )
    imputed = impute(frame, "total = net + tax", key="id")
    assert {text: rows.tolist() for text, rows in imputed.conflicts.items()} == {
        "total = net + tax": [1]
    }
    assert deduced(imputed, "tax") == {"total = net + tax": [2]}
    assert imputed.completed(1)["tax"][1] >= 0
    # The drawn cell keeps its donor, and the deduced one has none.
    (drawn, fixed), _other = imputed.fills["tax"].donors
    assert (imputed.completed(1)["tax"][int(drawn)], fixed) == (imputed.completed(1)["tax"][1], -1)
    assert ("rule_conflict", "total") in codes(imputed)


def test_values_are_copied_exactly_whatever_their_type_and_name():
    keys = [2**62, 2**62 + 1] * 6
    money = pl.Series([Decimal("1234567890123456789.01"), Decimal("1234567890123456789.02")] * 6)
    truth = pl.DataFrame({"*": keys, "^a$": money, "0": [True, False] * 6})
    frame = pl.DataFrame(
        [s if s.name == "*" else blank(s.alias(""), np.arange(12) < 4).alias(s.name) for s in truth]
    )
    assert impute(frame, '"*" -> "^a$", "0"').completed(1).rows() == truth.rows()


def test_only_valid_values_are_deduced_and_only_in_columns_that_are_filled():
    data = {"a": [1.0, 2, 4, 8, _, _], "b": [1, 2, 3, _, 5, 6], "sum": [2, 4, 7, 9, 5, 99]}
    columns = {"a": {"transform": "log", "max": 50}, "b": {"role": "keep"}}
    imputed = impute(data, "sum = a + b", columns=columns)
    assert set(imputed.fills) == {"a"}
    assert imputed.completed(1)["a"][4] == 0
    assert imputed.conflicts["sum = a + b"].tolist() == [5]


def test_two_rounded_rates_fix_their_divisor_together_however_small_it_is():
    rng = np.random.default_rng(0)
    people = np.exp(rng.uniform(8, 16, 300)).astype(int)
    births, deaths = rng.poisson(people * 0.011), rng.poisson(people * 0.009)
    frame = pl.DataFrame(
        {
            "people": blank(people, np.arange(300) < 100),
            "births": births,
            "deaths": deaths,
            "born": (1000 * births / people).round(1),
            "died": (1000 * deaths / people).round(3),
        }
    )
    imputed = impute(frame, "born = 1000 * births / people", "died = 1000 * deaths / people")
    assert not imputed.conflicts
    assert imputed.completed(1)["people"].to_numpy() == pytest.approx(people, rel=2e-4)


def test_a_rule_wins_over_a_shift_and_says_so():
    data = {"a": [1, 2, 4, 8, _, _], "b": [1, 2, 3, 1, 5, 6], "sum": [2, 4, 7, 9, 8, _]}
    imputed = impute(data, "sum = a + b", columns={"a": {"shift": 100}})
    (_a, fixed, shifted), total = imputed.completed(1)["a"][3:], imputed.completed(1)["sum"][5]
    assert (fixed, shifted > 100, total) == (3, True, shifted + 6)
    assert ("shift_overruled", "a") in codes(imputed)


@pytest.mark.parametrize("method", ["mean", "em"])
def test_a_draw_beyond_its_bound_takes_a_donors_distance_and_is_not_clipped(method):
    rng = np.random.default_rng(0)
    start = rng.uniform(0, 1000, 1500)
    wait = rng.exponential(2, 1500)
    gaps = rng.random(1500) < 0.3
    frame = pl.DataFrame({"start": start, "end": blank(start + wait, gaps)})
    filled = impute(frame, 'start <= "end"', method=method).completed(1)["end"].to_numpy()
    waits = (filled - start)[gaps & (start > 520)]
    assert len(set(waits)) > 0.6 * len(waits)
    assert waits.min() > 0
    assert waits.mean() == pytest.approx(2, abs=0.6)


def test_the_parts_of_a_known_sum_keep_their_shares():
    rng = np.random.default_rng(0)
    shares = [0.55, 0.3, 0.1, 0.05]
    level, gaps = rng.choice(4, 4000, p=shares), rng.random(4000) < 0.4
    frame = pl.DataFrame({name: blank((level == j) * 1, gaps) for j, name in enumerate("abcd")})
    frame = frame.with_columns(one=1)
    imputed = impute(frame, "one = a + b + c + d", method="mice", sweeps=3)
    assert [all_fills(imputed, name).mean() for name in "abcd"] == pytest.approx(shares, abs=0.03)


def test_parts_are_not_predicted_from_their_sum_so_their_fills_follow_other_columns():
    rng = np.random.default_rng(0)
    x, gaps = rng.normal(size=2000), rng.random(2000) < 0.3
    a, b = 20 + 3 * x + rng.normal(size=2000), 20 - 3 * x + rng.normal(size=2000)
    frame = pl.DataFrame({"x": x, "a": blank(a, gaps), "b": blank(b, gaps), "sum": a + b})
    imputed = impute(frame, "sum = a + b", method="mice", model="linear")
    assert imputed.converged
    assert np.polyfit(x[gaps], imputed.fills["a"].values[0], 1)[0] == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("method", ["mice", "em", "hotdeck", "saved"])
def test_fills_keep_not_applicable_and_the_share_that_it_applies_to(method):
    rng = np.random.default_rng(1)
    has, unsaid = rng.random(3000) < 0.5, rng.random(3000) < 0.3
    is_empty = ~has | (rng.random(3000) < 0.3)
    frame = pl.DataFrame(
        {
            "age": rng.integers(20, 70, 3000),
            "has_loan": blank(np.where(has, "yes", "no"), unsaid),
            "loan": blank(rng.uniform(1000, 9000, 3000).round(), is_empty),
            "doubled": pl.Series([None] * 3000, dtype=pl.Float64),
        }
    )
    columns = {"loan": {"not_applicable": "has_loan = 'no'"}, "doubled": {"derive": "2 * loan"}}
    if method == "saved":
        imputed = mdcore.fit(frame, "hotdeck", m=2, seed=0, columns=columns).apply(frame, seed=0)
    else:
        imputed = impute(frame, method=method, columns=columns)
    for table in imputed:
        assert table["loan"].is_null().equals(table["has_loan"] == "no")
        assert table["doubled"].equals(2 * table["loan"])
    # Among rows with no amount, 0.15 of 0.65 have a loan. Half would, if that went unheeded.
    says_yes = [(t["has_loan"] == "yes").to_numpy()[unsaid & is_empty].mean() for t in imputed]
    assert np.mean(says_yes) == pytest.approx(0.15 / 0.65, abs=0.08)
    assert imputed.fills["loan"].values[0].mean() == pytest.approx(5000, abs=500)


@pytest.mark.parametrize("method", ["mice", "em", "mean"])
def test_a_derived_count_stays_above_zero(method):
    rng = np.random.default_rng(1)
    total, gaps = rng.integers(5, 60, 500), rng.random(500) < 0.2
    parts = np.array([rng.multinomial(k, rng.dirichlet([3, 2, 1])) for k in total]).T
    frame = pl.DataFrame({"total": total} | {n: blank(parts[j], gaps) for j, n in enumerate("abc")})
    for table in impute(frame, method=method, columns={"c": {"derive": "total - a - b"}}):
        assert (table["a"] + table["b"] + table["c"]).equals(table["total"])
        assert table["c"].min() >= 0


def test_an_observed_derived_value_of_any_type_binds_its_input():
    x = np.random.default_rng(0).normal(size=200)
    frame = pl.DataFrame({"x": blank(x, np.arange(200) < 60), "high": x > 0.5, "square": x * x})
    table = impute(frame.drop("square"), columns={"high": {"derive": "x > 0.5"}}).completed(1)
    assert (table["x"] > 0.5).equals(table["high"])
    imputed = impute(frame.drop("high"), columns={"square": {"derive": "x * x"}})
    roots = imputed.fills["x"].values[0].to_numpy()
    assert np.abs(roots) == pytest.approx(np.abs(x[:60]))
    assert 15 < (roots < 0).sum() < 45
    assert not deduced(imputed, "x")


@pytest.mark.parametrize(("seed", "method"), list(enumerate(["mice", "mice", "em", "saved"])))
def test_a_derived_square_keeps_its_curve(seed, method, tmp_path):
    rng = np.random.default_rng(seed)
    x, gaps = rng.uniform(-3, 3, 1500), rng.random(1500) < 0.3
    y = x * x + rng.normal(0, 0.5, 1500)
    frame = pl.DataFrame({"x": blank(x, gaps), "xx": blank(x * x, gaps), "y": y})
    columns = {"xx": {"derive": "x * x"}}
    if method == "saved":
        mdcore.fit(frame, "mice", m=3, seed=seed, columns=columns).save(tmp_path / "x.model")
        imputed = mdcore.load_model(tmp_path / "x.model").apply(frame, seed=seed)
    else:
        imputed = impute(frame, method=method, m=3, seed=seed, columns=columns)
    assert mdcore.pool(imputed, "y ~ x + xx")["xx"].estimate == pytest.approx(1, abs=0.03)


def test_orders_ship_after_they_are_placed_with_no_rule_declared():
    rng = np.random.default_rng(1)
    ordered = np.datetime64("2024-01-01") + rng.integers(0, 700, 600).astype("timedelta64[D]")
    shipped = ordered + rng.integers(1, 6, 600).astype("timedelta64[D]")
    frame = pl.DataFrame({"ordered": ordered, "shipped": blank(shipped, rng.random(600) < 0.2)})
    for table in mdcore.impute(frame, seed=1, columns={"shipped": {"role": "number"}}):
        assert (table["shipped"] >= table["ordered"]).all()


def test_a_saved_model_knows_the_keys_of_all_fitted_rows(monkeypatch, tmp_path):
    monkeypatch.setattr("mdcore.data.sampling.MOST_ROWS", 100)
    ages = np.random.default_rng(0).integers(18, 90, 1000)
    frame = pl.DataFrame({"person": np.arange(2000) // 2, "visit": np.arange(2000) % 2})
    frame = frame.with_columns(age=ages[frame["person"]])
    structure = {"rules": ["person -> age"], "learn": False}
    key = ["person", "visit"]
    mdcore.fit(frame, "hotdeck", seed=0, key=key, structure=structure).save(tmp_path / "x.model")
    model = mdcore.load_model(tmp_path / "x.model")
    new = pl.DataFrame({"person": [*range(1000), 5000, 5000], "visit": range(1002), "age": None})
    for table in model.apply(new, seed=0):
        assert table["age"][:1000].to_list() == ages.tolist()
        assert table["age"][1000] == table["age"][1001]
    without_key = model.apply({"age": [None, 30]}, seed=0)
    assert ("structure_column_absent", "person") in codes(without_key)
    assert not without_key.completed(1)["age"].has_nulls()
