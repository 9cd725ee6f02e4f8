import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import mdcore
from tests.reference import r_categorical, tables
from tests.samples import codes, with_gaps


def expected(fit, reference, column):
    return np.array([reference[cell][column] for cell in fit.cells.rows()])


@pytest.mark.parametrize(
    ("table", "reference", "margins", "column"),
    [
        (tables.households, r_categorical.HOUSEHOLDS, "saturated", 0),
        (tables.households, r_categorical.HOUSEHOLDS, (), 1),
        (tables.lattice, r_categorical.LATTICE, "saturated", 0),
        (tables.lattice, r_categorical.LATTICE, [["a", "b"], ["a", "c"]], 1),
    ],
)
def test_em_and_ecm_match_r(table, reference, margins, column):
    fit = mdcore.fit_loglinear(table(), count="count", margins=margins)
    assert_allclose(fit.probabilities, expected(fit, reference, column), rtol=1e-6)
    assert (np.diff(fit.trace) > -1e-8).all()


def test_rows_give_what_their_counts_give():
    counted = tables.lattice()
    rows = counted[np.repeat(range(counted.height), counted["count"])].drop("count")
    assert_allclose(
        mdcore.fit_loglinear(rows).probabilities,
        mdcore.fit_loglinear(counted, count="count").probabilities,
    )


@pytest.mark.slow
def test_bayesian_ipf_matches_r():
    fit = mdcore.fit_loglinear(
        tables.households(), count="count", prior=1, draws=5000, thin=5, seed=0
    )
    mean, deviation = (expected(fit, r_categorical.HOUSEHOLDS, column) for column in (2, 3))
    error = deviation * np.sqrt(1 / 5000 + 1 / r_categorical.HOUSEHOLD_DRAWS)
    assert (abs(fit.draws.mean(axis=0) - mean) < 4 * error).all()
    assert (abs(fit.draws.std(axis=0) - deviation) < 4 * error / np.sqrt(2)).all()


def test_g_squared_is_the_poisson_deviance_with_and_without_structural_zeros():
    complete = tables.households().drop_nulls()
    zero = "phone = 'yes' AND residence = 'village'"
    for frame, zeros in ((complete, []), (complete.filter(~pl.sql_expr(zero)), [zero])):
        margins = [["phone", "residence"], ["car"]]
        test = mdcore.fit_loglinear(
            frame, count="count", margins=margins, structural_zeros=zeros
        ).test
        data = frame.with_columns(both=pl.col("phone") + pl.col("residence")).to_pandas()
        glm = smf.glm("count ~ both + car", data, family=sm.families.Poisson()).fit()
        assert (test.statistic, test.df) == (pytest.approx(glm.deviance), glm.df_resid)


def test_no_fill_is_a_structural_zero():
    rng = np.random.default_rng(0)
    adult = rng.random(400) < 0.5
    frame = pl.DataFrame({"adult": adult, "drives": adult & (rng.random(400) < 0.6)})
    options = {"structural_zeros": "drives AND NOT adult", "prior": 5}
    imputed = mdcore.impute(with_gaps(frame, frame.columns, 0.3, rng), seed=0, **options)
    assert imputed.method == "loglinear"
    assert not any((table["drives"] & ~table["adult"]).any() for table in imputed)
    with pytest.raises(mdcore.InputError, match="observed rows lie in"):
        mdcore.fit_loglinear(frame, structural_zeros=["adult"])


@pytest.mark.slow
def test_the_default_prior_does_not_swamp_a_sparse_table():
    rng = np.random.default_rng(0)
    levels = rng.choice(list("abcd"), (2000, 8), p=[0.73, 0.09, 0.09, 0.09])
    frame = with_gaps(pl.DataFrame(levels, schema=list("stuvwxyz")), ["s"], 0.3, rng)
    imputed = mdcore.impute(frame, "loglinear", m=3, seed=0, burn_in=100, thin=20)
    assert ("predictors_selected", None) not in codes(imputed)
    assert (pl.concat(imputed.fills["s"].values) == "a").mean() == pytest.approx(0.73, abs=0.06)


def test_the_lattice_model_matches_r_and_states_its_independence():
    fit = mdcore.fit_lattice(tables.lattice(), count="count")
    assert_allclose(fit.probabilities, expected(fit, r_categorical.LATTICE, 1), rtol=1e-9)
    assert fit.independences == ("b independent of c given a",)
    same = mdcore.fit_loglinear(tables.lattice(), count="count", margins=[["a", "b"], ["a", "c"]])
    assert (fit.test.statistic, fit.test.df) == (pytest.approx(same.test.statistic), 2)
    imputed = mdcore.impute(tables.lattice(), "lattice", count="count")
    assert {("assumed_independence", None), ("poor_fit", None)} <= codes(imputed)


@pytest.mark.slow
def test_on_a_monotone_pattern_the_lattice_model_is_saturated():
    fit = mdcore.fit_lattice(tables.households(), count="count", prior=1, draws=2000, seed=0)
    assert_allclose(fit.probabilities, expected(fit, r_categorical.HOUSEHOLDS, 0), rtol=1e-9)
    assert (fit.independences, fit.test.df, fit.test.p_value) == ((), 0, None)
    has_car = fit.draws[:, 1] / fit.draws[:, :2].sum(axis=1)
    assert stats.kstest(has_car, stats.beta(174 + 1, 332 + 1).cdf).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("method", ["loglinear", "lattice"])
def test_the_pooled_odds_ratio_is_the_fitted_tables(method):
    imputed = mdcore.impute(tables.households(), method, m=20, seed=0, count="count")
    (term,) = mdcore.pool(imputed, "car ~ phone", model="odds_ratio").terms
    fit = mdcore.fit_lattice(tables.households(), count="count")
    (a, b), (c, d) = fit.probabilities.reshape(2, 3, 2).sum(axis=1)
    assert term.estimate == pytest.approx(a * d / (b * c), rel=0.02)
    assert term.low < a * d / (b * c) < term.high


@pytest.mark.parametrize(
    ("counts", "theta"), [((100, 12, 18, 29), 0.639551), ((125, 18, 20, 34), 0.626821)]
)
def test_genetic_linkage_on_the_shared_driver(counts, theta):
    merged, b, c, d = counts

    def e_step(t):
        likelihood = merged * np.log(2 + t) + (b + c) * np.log(1 - t) + d * np.log(t)
        return merged * t / (2 + t), likelihood

    result = mdcore.run_em(e_step, lambda x: (x + d) / (x + b + c + d), 0.5)
    assert result.parameters == pytest.approx(theta, abs=1e-6)
    assert (np.diff(result.trace) > -1e-10).all()
