"""Tables as awkward as real ones."""

import uuid
from datetime import date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mdcore
from mdcore.imputation.methods import METHODS
from tests.engine.contract import assert_contract
from tests.samples import codes, correlated, mixed, with_gaps

every_method = pytest.mark.parametrize("method", METHODS)
PARAMETRIC = [
    ("em", {}),
    ("da", {}),
    ("mice", {"model": "linear"}),
    ("mice", {"model": "bootstrap"}),
]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def frame(rng):
    return with_gaps(correlated(200, 3, 0.6, rng), ["x1", "x2"], 0.2, rng)


def impute(frame, method="auto", **options):
    imputed = mdcore.impute(
        frame, method, **{"m": 2, "seed": 0, "burn_in": 50, "thin": 20, **options}
    )
    assert_contract(frame, imputed)
    return imputed


def fills(imputed, name):
    return pl.concat(imputed.fills[name].values)


@every_method
def test_an_empty_column_an_empty_row_and_a_flag(frame, method):
    frame = frame.with_columns(
        empty=pl.lit(None, pl.Int32), flag=pl.when(pl.col("x0") > 0).then(True)
    )
    imputed = impute(pl.concat([frame, frame.clear(1)]), method)
    assert {("empty_column", "empty"), ("single_value", "flag")} <= codes(imputed)
    assert set(imputed.fills) == {"x0", "x1", "x2"}


def test_an_empty_row_adds_nothing_to_littles_test(frame):
    before, after = (mdcore.profile(f).little for f in (frame, pl.concat([frame, frame.clear(3)])))
    assert (after.statistic, after.df) == (pytest.approx(before.statistic), before.df)


def test_a_flag_is_filled_only_on_request_and_never_predicts(frame):
    flagged = frame.with_columns(flag=pl.when(pl.col("x0") > 0).then(True))
    asked = impute(flagged, "mice", columns={"flag": {"role": "category"}})
    assert asked.completed(1)["flag"].all(ignore_nulls=False)
    assert fills(asked, "x1").equals(fills(impute(frame, "mice"), "x1"))


@every_method
def test_no_gap_and_no_row(frame, method):
    assert impute(frame.drop_nulls(), method).fills == {}
    with pytest.raises(mdcore.InputError, match="no rows"):
        mdcore.impute(frame.clear(), method)


@every_method
@pytest.mark.parametrize("noise", [0, 1e-7])
def test_duplicate_columns_with_gaps_in_both(method, noise, rng):
    truth = correlated(200, 2, 0.6, rng)
    truth = truth.with_columns(twin=truth["x1"] * 2 + noise * rng.normal(size=200))
    imputed = impute(with_gaps(truth, ["x1", "twin"], 0.25, rng), method)
    if method in ("em", "da", "mice", "monotone", "regression", "stochastic"):
        assert {code for code, _ in codes(imputed)} & {"ridge", "dropped_predictor"}
        assert np.corrcoef(imputed.completed(1).select("x1", "twin").to_numpy().T)[0, 1] > 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "columns"), [("auto", 750), ("em", 750), *((m, 70) for m in METHODS)]
)
def test_more_columns_than_rows(method, columns, rng):
    truth = correlated(40, columns, 0.7, rng)
    imputed = impute(with_gaps(truth, truth.columns[::5], 0.1, rng), method, sweeps=3)
    assert np.abs(imputed.completed(1).to_numpy()).max() < 8
    if method in ("mice", "em", "da"):
        assert {code for code, _ in codes(imputed)} & {"ridge", "predictors_selected"}


@pytest.mark.slow
def test_patterns_are_told_apart_past_64_columns(rng):
    values = rng.normal(size=(140, 130))
    values[np.arange(130), np.arange(130)] = np.nan
    assert mdcore.profile(pl.DataFrame(values)).patterns.count == 131


@pytest.mark.parametrize("method", [m for m in METHODS if m != "additive"])  # That needs one unit.
def test_scale_and_a_huge_mean_change_nothing(frame, method):
    scales, shifts = np.array([1e-9, 1e12, 2**-6]), np.array([0, 0, -(2.0**24)])
    frame = frame.with_columns((pl.col("x2") * 2**20).round() / 2**20)
    moved = pl.DataFrame(frame.to_numpy() * scales + shifts, schema=frame.columns)
    plain, far = (impute(f, method).completed(1).to_numpy() for f in (frame, moved))
    assert_allclose((far - shifts) / scales, plain, atol=1e-4)
    assert mdcore.profile(moved).little.statistic == pytest.approx(
        mdcore.profile(frame).little.statistic
    )


@every_method
def test_keys_text_json_and_lists_pass_through_and_predict_nothing(frame, method, rng):
    rows = range(frame.height)
    extras = pl.DataFrame(
        {
            "customer_id": rng.permutation(200) * 7 + 1000,
            "token": [str(uuid.UUID(int=i % 9)) for i in rows],
            "mail": [f"user{i % 9}@example.com" for i in rows],
            "comment": [f"please call me back about order {i}" for i in rows],
            "payload": [f'{{"k": {i % 4}}}' for i in rows],
            "tags": [[i % 3] for i in rows],
        }
    )
    blank = pl.Series(rng.random(200) < 0.1)
    extras = extras.select(pl.when(~blank).then(pl.all()))
    imputed = impute(frame.hstack(extras), method)
    assert set(imputed.fills) == {"x1", "x2"}
    assert fills(imputed, "x1").equals(fills(impute(frame, method), "x1"))


@every_method
@pytest.mark.parametrize("name", ["postcode", "store_id", "area"])
def test_integer_codes_get_only_observed_values(frame, method, name, rng):
    known = [10115, 20095, 50667, 80331, 99084]
    coded = with_gaps(frame.with_columns(pl.Series(name, rng.choice(known, 200))), [name], 0.2, rng)
    assert set(fills(impute(coded, method), name)) <= set(known)


@every_method
def test_thousands_of_levels_and_levels_seen_once(method, rng):
    frame = correlated(12_000, 2, 0.5, rng).with_columns(
        product=pl.Series([f"p{i}" for i in rng.permutation(12_000) % 5000]),
        kind=pl.Series(["once", *rng.choice(["a", "b"], 11_999)]),
    )
    imputed = impute(with_gaps(frame, ["x1", "product", "kind"], 0.03, rng), method, sweeps=2)
    assert set(imputed.fills) == {"x1", "product", "kind"}


@pytest.mark.parametrize("model", ["logistic", "multinomial", "ordered"])
def test_perfect_separation_gives_finite_and_mostly_right_draws(frame, model, rng):
    cuts = [0] if model == "logistic" else [-0.5, 0.5]
    truth = frame.with_columns(side=pl.Series(np.digitize(frame["x0"], cuts)).cast(pl.String))
    imputed = impute(
        with_gaps(truth, ["side"], 0.3, rng), "mice", columns={"side": {"model": model}}
    )
    assert (imputed.completed(1)["side"] == truth["side"]).mean() > 0.92


@pytest.mark.parametrize("method", ["em", "mice", "hotdeck", "regression"])
@pytest.mark.parametrize(
    "start", [date(2026, 1, 1), datetime(2026, 1, 1, tzinfo=ZoneInfo("Asia/Tokyo")), timedelta(0)]
)
def test_times_predict_and_are_filled_only_on_request(method, start, rng):
    days = rng.integers(365, size=300)
    truth = pl.DataFrame(
        {"when": [start + timedelta(int(d)) for d in days], "y": days + rng.normal(size=300) * 20}
    )
    frame = with_gaps(truth, ["when", "y"], 0.15, rng)
    by_default = impute(frame, method)
    assert set(by_default.fills) == {"y"}
    assert np.corrcoef(by_default.completed(1)["y"], truth["y"])[0, 1] > 0.93
    when = impute(frame, method, columns={"when": {"role": "number"}}).completed(1)["when"]
    assert np.corrcoef(when.to_physical(), days)[0, 1] > 0.93


@every_method
def test_fills_are_valid_in_the_columns_type(frame, method, rng):
    score = frame["x0"].to_numpy()
    typed = frame.with_columns(
        byte=pl.Series(np.clip(score * 90 + 200, 0, 255).astype(np.uint8)),
        money=pl.Series(
            [Decimal(f"{np.clip(v * 6, -9.99, 9.99):.2f}") for v in score], dtype=pl.Decimal(3, 2)
        ),
        truth=pl.Series(score > 0),
        size=pl.Series(np.where(score > 0.3, "L", "S"), dtype=pl.Enum(["S", "M", "L"])),
    )
    names = ["byte", "money", "truth", "size"]
    assert set(names) < set(impute(with_gaps(typed, names, 0.2, rng), method).fills)


@pytest.mark.parametrize(("method", "model"), PARAMETRIC)
def test_draws_stay_inside_bounds_without_piling_on_them(method, model, rng):
    truth = correlated(2000, 2, 0.5, rng).with_columns(pl.col("x1").exp())
    frame = with_gaps(truth, ["x1"], 0.3, rng)
    for bounds in ({}, {"min": 0.5, "max": 4}):
        imputed = impute(frame, method, columns={"x1": model | bounds})
        drawn = fills(imputed, "x1")
        assert bounds.get("min", 0) < drawn.min() < drawn.max() < bounds.get("max", np.inf)
        assert drawn.n_unique() == len(drawn)
        assert ("drawn_inside_bounds", "x1") in codes(imputed)
    logged = fills(impute(frame, method, columns={"x1": model | {"transform": "log"}}), "x1").log()
    assert (logged.mean(), logged.std()) == pytest.approx((0, 1), abs=0.15)


@every_method
def test_a_derived_column_is_computed_or_solved_for(method, rng):
    price = pl.Series(
        [Decimal(f"{v:.2f}") for v in rng.uniform(1, 50, 200)], dtype=pl.Decimal(8, 2)
    )
    truth = pl.DataFrame({"price": price, "quantity": rng.integers(1, 9, 200)})
    truth = truth.with_columns(total=(pl.col("price") * pl.col("quantity")).cast(pl.Decimal(10, 2)))
    frame = with_gaps(truth, truth.columns, 0.25, rng)
    imputed = impute(frame, method, columns={"total": {"derive": "price * quantity"}})
    solvable = frame.select(pl.sum_horizontal(pl.all().is_null()) <= 1).to_series()
    table = imputed.completed(1)
    assert table.filter(solvable).equals(truth.filter(solvable))
    assert (table["total"] == table["price"] * table["quantity"]).all()
    assert not imputed.conflicts


def test_a_derived_value_that_does_not_exist_is_left_with_a_reason():
    frame = pl.DataFrame(
        {"a": [1.5, 2, 3, None, None], "b": [2.0, 0, 4, 0, 8], "r": [None, None, 0.75, 5, 0.5]}
    )
    imputed = mdcore.impute(frame, columns={"r": {"derive": "a / b"}})
    assert imputed.completed(1)["r"].to_list() == [0.75, None, 0.75, 5, 0.5]
    assert imputed.completed(1)["a"][4] == 4
    assert {("derived_left_empty", "r"), ("derived_not_solved", "r")} <= codes(imputed)


@pytest.mark.parametrize(
    "expression",
    [
        "__import__('os').getcwd()",
        "(SELECT 1 FROM read_csv('a'))",
        "x0 / sum(x0)",
        "x0; x1",
        "nope",
        "x1 + 1",
        "1",
    ],
)
def test_an_expression_is_sql_on_one_row(frame, expression):
    with pytest.raises(mdcore.InputError, match="deriv"):
        mdcore.impute(frame, columns={"x1": {"derive": expression}})


def test_a_cell_that_does_not_apply_stays_empty_and_is_no_gap(frame):
    frame = frame.with_columns(
        status=pl.when(pl.col("x0") > 0).then(pl.lit("void")).otherwise(pl.lit("paid"))
    )
    columns = {"x1": {"not_applicable": "status = 'void'"}}
    void, table = frame["status"] == "void", mdcore.impute(frame, columns=columns).completed(1)
    assert table["x1"].is_null().equals(frame["x1"].is_null() & void)
    assert (
        mdcore.profile(frame, columns=columns).columns[1].missing
        == frame.filter(~void)["x1"].null_count()
    )


@every_method
def test_nan_is_missing_and_infinity_is_kept_out_of_the_fit(frame, method):
    odd = frame.with_columns(frame["x0"].scatter([0, 1, 2], [np.nan, np.inf, -np.inf]))
    imputed = impute(odd, method)
    assert imputed.fills["x0"].rows.tolist() == [0]
    assert ("infinite_values", "x0") in codes(imputed)
    assert fills(imputed, "x1").abs().max() < 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "marker"),
    [
        (pl.col("x0"), -999),
        ((pl.col("x0") * 10 + 40).cast(pl.Int32), 9999),
        ((pl.col("x0") * 10 + 120).round(1), 0),
        ((pl.col("x0") * 100 + 20_000).cast(pl.Int32).cast(pl.Date), date(1900, 1, 1)),
        (pl.col("x0").sign().cast(pl.String), "N/A"),
        (pl.col("x0").sign().cast(pl.String), ""),
    ],
)
def test_disguised_gaps_are_pointed_out_and_count_once_declared(frame, column, marker):
    values = frame.select(column).to_series()
    assert mdcore.profile(values.to_frame()).columns[0].disguised == ()
    frame = frame.with_columns(values.scatter(range(7), marker))
    found = mdcore.profile(frame).columns[0]
    assert (found.missing, [(str(gap.value), gap.rows) for gap in found.disguised]) == (
        0,
        [(str(marker), 7)],
    )
    role = {"role": "number"} if isinstance(marker, date) else {}
    columns = {"x0": {"missing_values": [found.disguised[0].value], **role}}
    assert marker not in mdcore.impute(frame, columns=columns).completed(1)["x0"].to_list()


@every_method
def test_groups_stay_apart_and_one_without_donors_borrows(method, rng):
    frame = correlated(200, 2, 0.5, rng).with_columns(g=pl.Series(list("ab" * 100)))
    frame = frame.with_columns(pl.col("x1") + pl.Series([0, 1000] * 100))
    lonely = pl.DataFrame(
        {"x0": [0.1, 0.2, 0.3], "x1": [None, 77_777.0, None], "g": ["c", "d", "d"]}
    )
    imputed = impute(pl.concat([with_gaps(frame, ["x1"], 0.2, rng), lonely]), method, by="g")
    assert (imputed.completed(1)["x1"][:200] - frame["x1"]).abs().max() < 10
    assert ("borrowed_from_table", "x1") in codes(imputed)


def test_small_donor_classes_merge_or_borrow(frame):
    frame = frame.with_columns(
        frame["x1"].scatter(range(6), [None, None, 1, 2, 3, None]),
        g=pl.Series(list("abbbbb" + "c" * 194)),
    )
    imputed = impute(frame, "hotdeck", classes="g")
    assert {("borrowed_from_table", None), ("classes_merged", None)} <= codes(imputed)


@every_method
def test_a_column_that_is_95_percent_missing(frame, method):
    imputed = impute(frame.with_columns(frame["x0"].scatter(range(10, 200), None)), method)
    assert ("mostly_missing", "x0") in codes(imputed)


@pytest.mark.parametrize(
    ("method", "options", "remedy"),
    [
        ("em", {"max_iterations": 2}, "max_iterations"),
        ("da", {"burn_in": 100, "thin": 2, "m": 5}, "thin"),
        (
            "mice",
            {"sweeps": 8, "m": 5, "columns": {n: {"model": "linear"} for n in ("x0", "x1")}},
            "sweeps",
        ),
        ("svd", {"iterative": True, "max_iterations": 2}, "rank"),
    ],
)
def test_non_convergence_says_what_to_change(method, options, remedy, rng):
    imputed = impute(close_pair(rng, range(100, 1050), range(1050, 2000)), method, **options)
    assert not imputed.converged
    assert remedy in next(e.message for e in imputed.events if e.code == "not_converged")


def close_pair(rng, first_gaps, second_gaps):
    """x0 and x1 are 3z plus nearly the same unit noise, so each holds the other's fills still."""
    frame = correlated(2000, 2, 0.99, rng).with_columns(z=rng.normal(size=2000))
    frame = frame.with_columns(pl.col("x0", "x1") + 3 * pl.col("z"))
    return frame.with_columns(
        frame["x0"].scatter(first_gaps, None), frame["x1"].scatter(second_gaps, None)
    )


def test_da_is_judged_by_its_fills_even_if_the_mean_looks_lively(rng):
    frame = close_pair(rng, range(200, 2000), range(200, 2000))
    imputed = impute(frame, "da", burn_in=400, thin=2, m=5)
    assert imputed.traces[0].autocorrelation[2] < 0.4
    assert not imputed.converged


@pytest.mark.parametrize("batch_rows", [None, 1000])
def test_columns_that_are_missing_together_keep_their_relation_to_the_rest(batch_rows, rng):
    frame = close_pair(rng, range(1000, 2000), range(900, 2000))
    table = impute(frame, "mice", model="linear", batch_rows=batch_rows).completed(1)[1000:]
    assert (table["x0"] - 3 * table["z"]).std() == pytest.approx(1, abs=0.15)


def test_predictors_can_be_chosen_or_avoided():
    frame = mixed(2000).select("driver", "amount")
    for options in ({"predictors": []}, {"exclude": "driver"}):
        table = (
            impute(frame, columns={"amount": options})
            .completed(1)
            .filter(frame["amount"].is_null())
        )
        assert abs(np.corrcoef(table["driver"], table["amount"])[0, 1]) < 0.2
    ignoring = impute(frame, "em", columns={"amount": {"exclude": "driver"}})
    assert ("option_ignored", "amount") in codes(ignoring)
