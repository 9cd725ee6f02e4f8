import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mdcore
from mdcore.estimation.pseudo_rows import compress, incomplete_rows
from mdcore.numeric.pattern_index import index_patterns
from tests.reference import r_normal, tables
from tests.samples import correlated, with_gaps


@pytest.mark.parametrize("name", r_normal.TABLES)
def test_em_matches_r(name):
    expected = r_normal.TABLES[name]
    fit = mdcore.fit_normal(tables.by_name(name))
    assert fit.converged
    assert list(fit.columns) == expected["columns"]
    assert_allclose(fit.mean, expected["mean"], rtol=1e-6)
    assert_allclose(fit.covariance, expected["covariance"], rtol=1e-6)


def test_posterior_mode_matches_r():
    fit = mdcore.fit_normal(tables.fitness(), estimate="mode")
    assert_allclose(fit.mean, r_normal.FITNESS_JEFFREYS_MODE["mean"], rtol=1e-6)
    assert_allclose(fit.covariance, r_normal.FITNESS_JEFFREYS_MODE["covariance"], rtol=1e-6)


def test_ridge_mode_of_a_complete_table_has_its_closed_form():
    frame = correlated(40, 3, 0.5, np.random.default_rng(0))
    covariance = np.cov(frame.to_numpy().T, bias=True)
    expected = (40 * covariance + 2 * np.diag(covariance.diagonal())) / (40 + 2 + 3 + 2)
    assert_allclose(mdcore.fit_normal(frame, estimate="mode", ridge=2).covariance, expected)


def test_log_likelihood_never_falls_and_is_the_observed_one():
    rng = np.random.default_rng(1)
    frame = with_gaps(correlated(200, 4, 0.8, rng), ["x1", "x2", "x3"], 0.5, rng)
    fit = mdcore.fit_normal(frame)
    assert len(fit.trace) > 10
    assert (np.diff(fit.trace) > -1e-9).all()
    direct = 0
    for row in frame.to_numpy():
        seen = ~np.isnan(row)
        law = stats.multivariate_normal(fit.mean[seen], fit.covariance[np.ix_(seen, seen)])
        direct += law.logpdf(row[seen])
    assert fit.trace[-1] == pytest.approx(direct, rel=1e-9)


@pytest.mark.slow
def test_posterior_of_the_mean_matches_r():
    expected = r_normal.FITNESS_POSTERIOR_OF_MEAN
    draws = mdcore.sample_normal(tables.fitness(), draws=10_000, thin=5, seed=0).mean
    combined = np.sqrt(1 / len(draws) + 1 / expected["draws"]) * np.array(expected["sd"])
    assert (abs(draws.mean(axis=0) - expected["mean"]) < 4 * combined).all()
    sd_error = combined * np.sqrt((stats.kurtosis(draws) + 2) / 4)
    assert (abs(draws.std(axis=0) - expected["sd"]) < 4 * sd_error).all()


def test_pseudo_rows_draw_the_same_scatter_as_the_rows_themselves():
    rng = np.random.default_rng(2)
    values = correlated(12, 3, 0.5, rng).to_numpy().copy()
    values[:, 1:] = np.nan
    index = index_patterns(list(np.isnan(values).T))
    precision = np.linalg.inv(0.4 * np.eye(3) + 0.6)

    def scatters(data):
        completions = [data.complete(np.zeros(3), precision, rng) for _ in range(4000)]
        return np.array([(c.residuals.T @ c.residuals)[1:, 1:] + c.spread for c in completions])

    compressed, plain = compress(values, index), next(incomplete_rows(values, index))[0]
    assert len(compressed.rows) == 2
    first, second = scatters(compressed), scatters(plain)
    for i, j in [(0, 1), (1, 1), (1, 2), (2, 2)]:
        assert stats.ks_2samp(first[:, i, j], second[:, i, j]).pvalue > 0.001


def test_a_singular_table_is_refused_with_the_remedy():
    frame = pl.DataFrame({"a": [1.5, 2, 4, 7, None], "b": [3.0, 4, 8, 14, 1]})
    with pytest.raises(mdcore.InputError, match="ridge=1"):
        mdcore.fit_normal(frame)
    assert mdcore.fit_normal(frame, ridge=1).converged
