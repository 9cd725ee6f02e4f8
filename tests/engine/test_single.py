"""Single imputations and estimates without imputation, against closed forms and other libraries."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.impute import KNNImputer

import mdcore
from tests.reference import tables
from tests.samples import codes, correlated, with_gaps


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return with_gaps(correlated(200, 4, 0.6, rng), ["x2", "x3"], 0.2, rng)


def completed(frame, method, **options):
    return mdcore.impute(frame, method, seed=0, **options).completed(1).to_numpy()


def standardised(frame, values):
    return (values - np.nanmean(frame.to_numpy(), axis=0)) / np.nanstd(frame.to_numpy(), axis=0)


@pytest.mark.parametrize(("statistic", "fill"), [("mean", 3.5), ("median", 2.25), ("mode", 1.5)])
def test_mean_median_and_mode_by_group(statistic, fill):
    values = [1.5, 1.5, 3, 8, None]
    frame = pl.DataFrame({"g": list("aaaaabbbbb"), "y": values + [v and v + 10 for v in values]})
    fills = mdcore.impute(frame, "mean", by="g", statistic=statistic).fills["y"].values[0]
    assert fills.to_list() == pytest.approx([fill, fill + 10])


def test_bucks_method_is_least_squares_on_the_complete_rows(frame):
    values, complete = frame.to_numpy(), frame.drop_nulls().to_numpy()
    for row, filled in zip(values, completed(frame, "regression"), strict=True):
        seen = ~np.isnan(row)
        beta = np.linalg.lstsq(sm.add_constant(complete[:, seen]), complete[:, ~seen])[0]
        assert_allclose(filled[~seen], np.append(1, row[seen]) @ beta)


def test_stochastic_regression_adds_the_residual_variance():
    rng = np.random.default_rng(0)
    frame = with_gaps(correlated(20_000, 2, 0.6, rng), ["x1"], 0.5, rng)
    noise = (completed(frame, "stochastic") - completed(frame, "regression"))[
        frame["x1"].is_null(), 1
    ]
    assert noise.var() == pytest.approx(1 - 0.6**2, rel=0.06)


def test_conditional_means_and_the_mean_of_da_draws():
    frame, fit = tables.fitness(), mdcore.fit_normal(tables.fitness())
    row = frame.to_numpy()[3]
    slope = np.linalg.solve(fit.covariance[1:, 1:], fit.covariance[1:, 0])
    expected = fit.mean[0] + slope @ (row[1:] - fit.mean[1:])
    assert completed(frame, "em", best_value=True)[3, 0] == pytest.approx(expected)
    draws = [table["Oxygen"][3] for table in mdcore.impute(frame, "da", seed=0)]
    assert completed(frame, "da", best_value=True)[3, 0] == pytest.approx(np.mean(draws))


def test_knn_matches_scikit_learn(frame):
    expected = KNNImputer(n_neighbors=3).fit_transform(standardised(frame, frame.to_numpy()))
    assert_allclose(standardised(frame, completed(frame, "knn", neighbours=3)), expected)


def test_svd_regresses_on_the_complete_rows_singular_vectors(frame):
    values = standardised(frame, frame.to_numpy())
    complete = values[~np.isnan(values).any(axis=1)]
    mean = complete.mean(axis=0)
    vector = np.linalg.svd(complete - mean)[2][0]
    for row, filled in zip(
        values, standardised(frame, completed(frame, "svd", rank=1)), strict=True
    ):
        seen = ~np.isnan(row)
        score = (row - mean)[seen] @ vector[seen] / (vector[seen] @ vector[seen])
        assert_allclose(filled[~seen], (mean + score * vector)[~seen])


def test_the_iterative_svd_recovers_a_table_of_that_rank():
    rng = np.random.default_rng(0)
    truth = pl.DataFrame(rng.normal(size=(60, 2)) @ rng.normal(size=(2, 8)))
    frame = with_gaps(truth, truth.columns, 0.1, rng)
    assert_allclose(
        completed(frame, "svd", rank=2, iterative=True, tolerance=1e-10), truth, atol=1e-6
    )


def test_the_additive_model():
    rows = [
        (9.3, 9.4, 9.6, 10.0),
        (9.4, 9.3, 9.8, 9.9),
        (None, 9.4, 9.5, 9.7),
        (9.7, 9.6, 10.0, None),
    ]
    frame, gaps = pl.DataFrame(rows, orient="row"), ([2, 3], [0, 3])
    assert_allclose(
        completed(frame, "additive", max_iterations=1)[gaps], [9.385714, 10.019048], atol=1e-6
    )
    assert_allclose(completed(frame, "additive")[gaps], [9.245, 10.195], atol=1e-5)
    assert ("not_converged", None) in codes(mdcore.impute(frame, "additive", max_iterations=1))


def test_complete_case_pairwise_and_weighted_estimates():
    rng = np.random.default_rng(0)
    frame = correlated(5000, 3, 0.6, rng)
    hidden = rng.random(5000) < 1 / (1 + np.exp(1 - frame["x0"].to_numpy()))
    frame = with_gaps(
        frame.with_columns(frame["x1"].scatter(np.flatnonzero(hidden), None)), ["x2"], 0.2, rng
    )
    found, data = mdcore.baselines(frame), frame.to_pandas()
    assert_allclose(found.complete_case_mean, data.dropna().mean())
    assert_allclose(found.complete_case_covariance, data.dropna().cov())
    assert_allclose(found.pairwise_mean, data.mean())
    assert_allclose(found.pairwise_covariance, data.cov())
    chances = sm.Logit(~hidden, sm.add_constant(data["x0"])).fit(disp=0).predict()
    hajek = np.average(data["x1"][~hidden], weights=1 / chances[~hidden])
    assert found.weighted_mean[1] == pytest.approx(hajek, abs=1e-4)
