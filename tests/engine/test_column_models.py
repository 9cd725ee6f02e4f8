import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import mdcore
from mdcore.estimation.multinomial import fit_multinomial
from mdcore.estimation.ordinal import fit_ordinal
from mdcore.imputation.column_models.matching import match
from mdcore.numeric.noise import StreamNoise
from mdcore.numeric.truncated import truncated_normal
from tests.samples import correlated, mixed, with_gaps


def test_a_match_is_one_of_the_closest_donors_with_equal_chances():
    rng = np.random.default_rng(0)
    offers, wants = rng.normal(size=300), rng.normal(size=5000) * 1.5
    distances = np.abs(wants[:, None] - offers)
    chosen = distances[np.arange(5000), match(offers, wants, 5, StreamNoise(rng, 5000))]
    ranks = (distances < chosen[:, None]).sum(axis=1)
    assert ranks.max() == 4
    assert stats.chisquare(np.bincount(ranks)).pvalue > 0.001


def test_tied_donors_all_take_turns():
    rng = np.random.default_rng(0)
    chosen = match(np.repeat([0.0, 1.0], 50), np.full(5000, 0.1), 5, StreamNoise(rng, 5000))
    assert set(chosen) == set(range(50))


def test_multinomial_mode_and_curvature_match_statsmodels():
    rng = np.random.default_rng(0)
    design = sm.add_constant(rng.normal(size=(20_000, 2)))
    codes = (design @ rng.normal(size=(3, 3)) / 2 + rng.gumbel(size=(20_000, 3))).argmax(axis=1)
    expected, mode = sm.MNLogit(codes, design).fit(disp=0), fit_multinomial(design, codes, 3)
    assert_allclose(mode.parameters, expected.params.T, atol=1e-3)
    errors = np.sqrt(np.linalg.inv(mode.root @ mode.root.T).diagonal())
    assert_allclose(errors, expected.bse.T.ravel(), rtol=1e-2)


@pytest.mark.slow
def test_bayesian_linear_draws_from_the_predictive_t():
    frame = correlated(12, 2, 0.6, np.random.default_rng(0))
    frame = frame.with_columns(frame["x1"].scatter(0, None))
    fit = sm.OLS(frame["x1"][1:].to_numpy(), sm.add_constant(frame["x0"][1:].to_numpy())).fit()
    prediction = fit.get_prediction([1, frame["x0"][0]])
    options = {"m": 1000, "columns": {"x1": {"model": "linear"}}}
    draws = [
        values[0]
        for seed in range(4)
        for values in mdcore.impute(frame, "mice", seed=seed, **options).fills["x1"].values
    ]
    law = stats.t(9, prediction.predicted_mean[0], prediction.se_obs[0])
    assert stats.kstest(draws, law.cdf).pvalue > 0.001


@pytest.mark.parametrize(("low", "high"), [(0, np.inf), (-1, 0.5), (40, np.inf), (-np.inf, -40)])
def test_truncated_draws_match_scipy(low, high):
    draws = truncated_normal(
        StreamNoise(np.random.default_rng(0), 4000), np.zeros(4000), 1.0, low, high
    )
    assert stats.kstest(draws, stats.truncnorm(low, high).cdf).pvalue > 0.001


@pytest.mark.slow
def test_one_donor_fills_all_of_a_rows_gaps():
    frame = mixed()
    imputed = mdcore.impute(frame, "hotdeck", seed=0)
    donors_of = {}
    for name, fills in imputed.fills.items():
        assert fills.values[0].equals(frame[name].gather(fills.donors[0]))
        for row, donor in zip(fills.rows, fills.donors[0], strict=True):
            donors_of.setdefault(row, set()).add(donor)
    assert {len(donors) for donors in donors_of.values()} == {1}


@pytest.mark.slow
def test_ordinal_mode_and_curvature_match_statsmodels():
    rng = np.random.default_rng(0)
    slopes = rng.normal(size=(20_000, 2))
    codes = np.digitize(slopes @ [1, -0.5] + rng.logistic(size=20_000), [-1, 0.3, 2])
    model = OrderedModel(codes, slopes, distr="logit")
    expected, mode = model.fit(method="newton", disp=0), fit_ordinal(slopes, codes, 4)
    cuts = model.transform_threshold_params(expected.params)[1:-1]
    assert_allclose(mode.parameters, [*cuts, *expected.params[:2]], atol=1e-3)
    errors = np.sqrt(np.linalg.inv(mode.root @ mode.root.T).diagonal())
    assert_allclose(errors[[3, 4, 0]], expected.bse[:3], rtol=1e-2)


@pytest.mark.parametrize("model", ["cart", "forest"])
def test_trees_keep_a_curve_that_a_line_misses(model):
    rng = np.random.default_rng(0)
    truth = correlated(1000, 2, 0, rng).with_columns(x1=pl.col("x0") ** 2 + pl.col("x1") / 5)
    frame = with_gaps(truth, ["x1"], 0.3, rng)
    fills = mdcore.impute(frame, seed=0, columns={"x1": {"model": model}}).fills["x1"]
    assert np.corrcoef(fills.values[0], truth["x1"][fills.rows])[0, 1] > 0.85


def test_monotone_needs_one_pass_and_says_when_the_pattern_is_not():
    rng = np.random.default_rng(0)
    truth = correlated(5000, 3, 0.6, rng)
    frame = truth.with_columns(
        truth["x1"].scatter(range(1500), None), truth["x2"].scatter(range(2500), None)
    )
    imputed = mdcore.impute(frame, "monotone", seed=0)
    assert imputed.events == ()
    assert_allclose(imputed.completed(1)[:1500].corr(), truth.corr(), atol=0.07)
    general = mdcore.impute(with_gaps(frame, ["x0"], 0.1, rng), "monotone", seed=0)
    assert [event.code for event in general.events] == ["not_monotone"]


def test_the_nearest_and_the_sequential_deck():
    frame = pl.DataFrame({"t": [5.5, 1, 2.2, 9, 3], "y": [50.5, 10, None, None, 30]})
    for options, donors in (
        ({"deck": "nearest"}, [4, 0]),
        ({"deck": "sequential", "order_by": "t"}, [1, 0]),
    ):
        assert (
            mdcore.impute(frame, "hotdeck", m=1, **options).fills["y"].donors[0].tolist() == donors
        )


@pytest.mark.slow
def test_da_keeps_traces_of_parallel_chains():
    trace = mdcore.impute(mixed(), "da", m=4, seed=0, chains=2).traces[0]
    assert np.shape(trace.chains) == (2, 300)
    assert trace.r_hat < 1.1
    assert (trace.autocorrelation[0], abs(trace.autocorrelation[20]) < 0.2) == (1, True)
