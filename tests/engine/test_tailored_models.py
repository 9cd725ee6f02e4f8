"""The models that `auto` gives a column, judged against the laws that made the tables."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import mdcore
from mdcore.imputation.column_models.boosting import with_lightgbm
from tests.engine.structures import sales
from tests.samples import codes, mixed, with_gaps


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def lose(truth, name, gaps):
    return truth.with_columns(truth[name].scatter(np.flatnonzero(gaps), None))


def fills(imputed, name):
    """Imputations × gaps."""
    return np.array([own.to_numpy() for own in imputed.fills[name].values])


def model_of(imputed, name):
    return next(column.model for column in imputed.columns if column.name == name)


def curve(rng, rows=2000):
    x = rng.normal(size=rows)
    return pl.DataFrame({"x": x, "y": x**2 + rng.normal(0, 0.3, rows)})


def spending(rng, rows=3000):
    x = rng.normal(size=rows)
    amount = np.exp(3 + 0.5 * x + rng.normal(0, 0.4, rows)).round(2)
    return pl.DataFrame({"x": x, "y": amount * (rng.random(rows) < expit(2 * x))})


def chessboard(rng, rows=2000):
    x, w = rng.uniform(0, 3, (2, rows))
    return pl.DataFrame({"x": x, "w": w, "y": (x // 1 + w // 1) % 2 * 3 + rng.normal(0, 0.3, rows)})


@pytest.mark.parametrize("options", [{}, {"batch_rows": 500}])
def test_a_curve_is_followed_past_the_donors(rng, options):
    truth = curve(rng)
    gaps = truth["x"].to_numpy() > 1.2
    imputed = mdcore.impute(lose(truth, "y", gaps), seed=1, **options)
    # The true mean is 3, and the donors at that end have about 1.3.
    assert fills(imputed, "y").mean() == pytest.approx(truth["y"].filter(gaps).mean(), rel=0.15)
    assert ("beyond_donors", "y") in codes(imputed)
    assert imputed.trial.quality["y"] > 0.4


@pytest.mark.parametrize("options", [{}, {"batch_rows": 750}])
def test_zeros_stay_exact_and_keep_their_share(rng, options):
    truth = spending(rng)
    gaps = rng.random(truth.height) < expit(truth["x"].to_numpy() - 1)
    imputed = mdcore.impute(lose(truth, "y", gaps), seed=1, **options)
    drawn, true = fills(imputed, "y"), truth["y"].filter(gaps).to_numpy()
    assert model_of(imputed, "y") == "two_part"
    assert (drawn == 0).mean() == pytest.approx((true == 0).mean(), abs=0.04)
    x = truth["x"].to_numpy()[gaps]
    # From one table to the next, this mean varies by 3%.
    assert drawn.mean() == pytest.approx((expit(2 * x) * np.exp(3.08 + x / 2)).mean(), rel=0.1)
    assert drawn[drawn != 0].min() > 1
    assert (drawn.round(2) == drawn).all()


def test_counts_stay_counts_and_follow_their_rate(rng):
    x = rng.normal(size=4000)
    truth = pl.DataFrame({"x": x, "y": rng.poisson(np.exp(0.3 + 0.7 * x))})
    gaps = rng.random(4000) < expit(x - 1.5)
    drawn = fills(mdcore.impute(lose(truth, "y", gaps), seed=1), "y")
    assert (drawn.dtype.kind, drawn.min()) == ("i", 0)
    # This mean varies by 3% too.
    assert drawn.mean() == pytest.approx(np.exp(0.3 + 0.7 * x)[gaps].mean(), rel=0.1)


def test_trees_find_a_chessboard_and_are_grown_for_the_column_and_not_for_each_chain(
    rng, monkeypatch
):
    grow, calls = with_lightgbm.grow, []
    monkeypatch.setattr(with_lightgbm, "grow", lambda *given: calls.append(1) or grow(*given))
    truth = chessboard(rng)
    # The two gaps of x are too few to be worth any trees.
    frame = lose(with_gaps(truth, ["y"], 0.2, rng), "x", np.arange(2000) < 2)
    imputed = mdcore.impute(frame, m=10, seed=1)
    errors = fills(imputed, "y") - truth["y"].gather(imputed.fills["y"].rows).to_numpy()
    assert (model_of(imputed, "y"), model_of(imputed, "x")) == ("boosted", "spline")
    assert np.abs(errors).mean() < 0.6  # Right draws are off by 0.34, and blind ones by 1.7.
    assert len(calls) <= 2


def test_noise_follows_a_predictor_that_does_not_move_the_mean(rng):
    x, is_wide = rng.normal(size=4000), rng.random(4000) < 0.5
    truth = pl.DataFrame(
        {"x": x, "wide": is_wide, "y": x + rng.normal(size=4000) * (1 + 2 * is_wide)}
    )
    imputed = mdcore.impute(with_gaps(truth, ["y"], 0.3, rng), seed=1)
    rows = imputed.fills["y"].rows
    noise = fills(imputed, "y") - x[rows]
    spreads = [noise[:, is_wide[rows] == side].std() for side in (False, True)]
    assert spreads == pytest.approx([1, 3], rel=0.12)


def test_fills_stop_where_the_values_crowd_against_an_end(rng):
    x = rng.normal(size=1000)
    percent, price = (
        100 * expit(3 + 2 * x + rng.normal(size=1000)),
        350 + np.exp(6 + x) * rng.random(1000),
    )
    truth = pl.DataFrame({"x": x, "percent": percent, "price": price, "size": np.exp(2 * x)})
    imputed = mdcore.impute(with_gaps(truth, ["percent", "price"], 0.3, rng), m=20, seed=1)
    assert fills(imputed, "percent").max() <= 100
    assert np.quantile(fills(imputed, "price"), 0.002) >= 350
    assert ("ceiling_inferred", "percent") in codes(imputed)


def test_a_small_table_keeps_its_zeros_and_its_round_thousands(rng):
    x = rng.normal(size=150)
    refund = (rng.exponential(40, 150) * (rng.random(150) < 0.08)).round(2)
    salary = (60 + 25 * x + rng.normal(0, 5, 150)).clip(5).astype(int) * 1000
    truth = pl.DataFrame({"x": x, "refund": refund, "salary": salary})
    frame = with_gaps(truth, ["refund", "salary"], 0.2, rng)
    imputed = mdcore.impute(frame, m=20, seed=1)
    assert (fills(imputed, "refund") == 0).mean() == pytest.approx(
        (frame["refund"] == 0).mean(), abs=0.06
    )
    assert not (fills(imputed, "salary") % 1000).any()


def test_a_giant_customer_gets_a_giant_fill(rng):
    seats = np.append(50_000, np.exp(rng.normal(3, 1, 1999)))
    truth = pl.DataFrame({"seats": seats, "amount": 5 * seats * np.exp(rng.normal(0, 0.2, 2000))})
    frame = lose(with_gaps(truth, ["amount"], 0.2, rng), "amount", seats == 50_000)
    imputed = mdcore.impute(frame, seed=1, columns={"seats": {"max": 1e6}})
    assert np.median(fills(imputed, "amount")[:, 0]) == pytest.approx(250_000, rel=0.6)


def test_a_model_is_fitted_on_more_rows_than_it_keeps(rng):
    frame = with_gaps(spending(rng, 52_000), ["x", "y"], 0.1, rng)
    model = mdcore.fit(frame, m=2, seed=1, structure=False)
    drawn = fills(model.apply({"x": np.linspace(0.99, 1.01, 500), "y": [None] * 500}, seed=1), "y")
    assert drawn.mean() == pytest.approx(expit(2) * np.exp(3.5 + 0.08), rel=0.08)


def test_a_column_that_is_nearly_constant_gets_no_quality_from_one_odd_cell(rng):
    frame = curve(rng, 400).with_columns(flag=np.arange(400) % 100 == 0)
    quality = mdcore.impute(with_gaps(frame, ["y", "flag"], 0.2, rng), seed=1).trial.quality
    assert list(quality) == ["y"]


def test_cells_that_do_not_apply_are_no_gaps_to_doubt(rng):
    frame = curve(rng).with_columns(y=pl.when(pl.col("x") < 0).then("y"))
    columns = {"y": {"not_applicable": "x >= 0"}}
    imputed = mdcore.impute(with_gaps(frame, ["y"], 0.2, rng), seed=1, columns=columns)
    assert not {("little_overlap", "y"), ("beyond_donors", "y")} & codes(imputed)


def test_a_rare_level_stays_rare(rng):
    frame = pl.DataFrame(rng.normal(size=(1500, 8))).with_columns(rare=rng.random(1500) < 0.01)
    frame = with_gaps(frame, ["rare"], 0.3, rng)
    share = fills(mdcore.impute(frame, m=40, seed=1), "rare").mean()
    assert share == pytest.approx(frame["rare"].mean(), rel=0.35)


def test_two_gaps_of_a_row_do_not_push_each_other_away(rng):
    # Large values of the two predictors never meet, so their product is unknown there.
    first = np.exp(rng.normal(size=1500))
    second = np.exp(rng.normal(0, 0.4, 1500)) / first
    y = 120 - 4 * np.log(first * second) ** 2 - first / 3 + rng.normal(0, 0.3, 1500)
    truth = pl.DataFrame({"first": first, "second": second, "y": y})
    imputed = mdcore.impute(with_gaps(truth, truth.columns, 0.25, rng), seed=1, sweeps=30)
    drawn, reach = fills(imputed, "y"), np.ptp(y) / 2
    assert y.min() - reach < drawn.min() < drawn.max() < y.max() + reach


@pytest.mark.parametrize("options", [{}, {"model": "linear"}, {"model": "pmm"}])
@pytest.mark.parametrize("is_saved", [False, True])
def test_a_best_value_is_the_models_mean_and_no_mean_of_draws(rng, options, is_saved):
    x = rng.normal(size=3000)
    frame = with_gaps(pl.DataFrame({"x": x, "y": x + rng.normal(size=3000)}), ["y"], 0.2, rng)
    options = {"method": "mice", "model": "auto", "best_value": True, "seed": 1} | options
    if is_saved:
        imputed = mdcore.fit(frame, **options).apply(frame, seed=1)
    else:
        imputed = mdcore.impute(frame, **options)
    # The mean of five draws would be off by 0.45.
    assert (fills(imputed, "y")[0] - x[imputed.fills["y"].rows]).std() < 0.2


def test_a_best_value_of_a_skewed_amount_is_its_mean_and_not_its_median(rng):
    x = rng.normal(size=6000)
    truth = pl.DataFrame({"x": x, "y": np.exp(x / 2 + rng.normal(size=6000))})
    imputed = mdcore.impute(with_gaps(truth, ["y"], 0.2, rng), best_value=True, seed=1)
    ratios = fills(imputed, "y")[0] / np.exp(x[imputed.fills["y"].rows] / 2 + 0.5)
    assert np.quantile(ratios, [0.05, 0.95]) == pytest.approx([1, 1], abs=0.15)


def test_a_best_value_with_a_context_is_the_entitys_mean(rng):
    shop, levels = rng.integers(60, size=6000), rng.normal(50, 10, 60)
    truth = pl.DataFrame(
        {"shop": [f"s{n}" for n in shop], "y": levels[shop] + rng.normal(size=6000)}
    )
    imputed = mdcore.impute(with_gaps(truth, ["y"], 0.2, rng), best_value=True, seed=1)
    assert (fills(imputed, "y")[0] - levels[shop][imputed.fills["y"].rows]).std() < 0.2


@pytest.mark.parametrize("model", ["spline", "boosted"])
def test_a_named_model_serves_in_a_table_with_entities(rng, model):
    frame = with_gaps(curve(rng).with_columns(shop=rng.integers(50, size=2000)), ["y"], 0.2, rng)
    imputed = mdcore.impute(frame, "mice", m=2, seed=1, model=model, structure={"entity": "shop"})
    means = frame["x"].gather(imputed.fills["y"].rows).to_numpy() ** 2
    assert model_of(imputed, "y") == model
    assert (fills(imputed, "y") - means).std() < 0.45


def test_the_report_gives_each_columns_model_and_quality(rng):
    imputed = mdcore.impute(with_gaps(spending(rng), ["y"], 0.2, rng), seed=1)
    cells = f'<td>y</td><td>two_part</td><td class="n">{len(imputed.fills["y"].rows)}</td>'
    assert f'{cells}<td class="n">{imputed.trial.quality["y"]:.2f}</td>' in imputed._repr_html_()


def test_the_trial_counts_rows_like_the_incomplete_ones(rng):
    # y follows w only where x is low, and the gaps are where x is high.
    x, w = rng.normal(size=(2, 2000))
    truth = pl.DataFrame({"x": x, "w": w, "y": np.where(x < 0, w, rng.normal(size=2000))})
    anywhere, high = (
        mdcore.impute(lose(truth, "y", rng.random(2000) < chance), seed=1).trial.quality["y"]
        for chance in (0.25, expit(2.5 * x - 2))
    )
    assert (anywhere > 0.3, high < 0.2) == (True, True)


def test_a_large_table_with_entities_is_filled_from_each_gaps_companions(rng):
    customer, levels = rng.integers(5000, size=50_000), rng.normal(0, 5, 5000)
    x = rng.normal(size=50_000)
    truth = pl.DataFrame(
        {"customer_id": customer, "x": x, "y": levels[customer] + x + rng.normal(size=50_000)}
    )
    imputed = mdcore.impute(with_gaps(truth, ["y"], 0.005, rng), seed=1)
    errors = fills(imputed, "y") - truth["y"].gather(imputed.fills["y"].rows).to_numpy()
    # Nine companions leave a deviation of 1.05, and a draw doubles the variance.
    assert errors.std() == pytest.approx(1.05 * np.sqrt(2), rel=0.12)


def test_an_ordinary_table_raises_no_doubt():
    for frame in (mixed(1000), with_gaps(sales(), ["net"], 0.1, np.random.default_rng(0))):
        found = {code for code, _ in codes(mdcore.impute(frame, seed=1))}
        assert not found & {"beyond_donors", "little_overlap", "poor_trial", "wild_values"}


def test_little_overlap_is_named(rng):
    x, w = rng.normal(size=(2, 3000))
    truth = pl.DataFrame({"x": x, "w": w, "y": x + rng.normal(size=3000)})
    frame = lose(truth, "y", rng.random(3000) < expit(8 * (x - w) - 5))
    assert ("little_overlap", "y") in codes(mdcore.impute(frame, seed=1))
    assert ("little_overlap", "y") not in codes(mdcore.impute(frame, "em", seed=1))


def test_a_poor_trial_is_named(rng, monkeypatch):
    from mdcore.imputation.column_models.tailored.near_rows import NearRows

    monkeypatch.setattr(NearRows, "_restored", lambda near, bent, wanting: bent + 0.5)
    imputed = mdcore.impute(with_gaps(curve(rng), ["y"], 0.2, rng), seed=1)
    assert ("poor_trial", "y") in codes(imputed)


def test_batches_with_few_donors_are_named(rng):
    frame = with_gaps(curve(rng, 300), ["y"], 0.3, rng)
    assert ("few_donors", "y") in codes(mdcore.impute(frame, seed=1, batch_rows=30))
    assert ("few_donors", "y") not in codes(mdcore.impute(frame, seed=1, batch_rows=100))
