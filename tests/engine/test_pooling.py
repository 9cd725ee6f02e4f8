import math
from dataclasses import replace
from unittest import mock

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import mdcore
from mdcore.display import vega
from mdcore.display.inference_charts import tipping_charts
from mdcore.imputation.result import Fills
from tests.reference import r_pooling, tables
from tests.samples import codes, mixed

R_NAMES = {"ubar": "within", "b": "between", "r": "riv", "lambda": "lambda_", "qbar": "estimate"}


def assert_like_r(term, expected, rel=1e-7):
    for key, value in expected.items():
        if key == "t":
            assert term.std_error**2 == pytest.approx(value, rel=rel)
        elif key not in ("term", "dfcom"):
            assert getattr(term, R_NAMES.get(key, key)) == pytest.approx(value, rel=rel), key


@pytest.fixture(scope="module")
def r_imputed():
    fills = {
        name: Fills(
            np.array(list(cells)) - 1,
            tuple(
                pl.Series(values, dtype=pl.Float64) for values in zip(*cells.values(), strict=True)
            ),
        )
        for name, cells in r_pooling.AIRQUALITY_FILLS.items()
    }
    return replace(mdcore.impute(tables.by_name("airquality"), "mice"), fills=fills)


@pytest.mark.parametrize(("case", "df"), [("large_sample", math.inf), ("complete_data_df_9", 9)])
def test_rubins_rules_match_r(case, df):
    scalar = r_pooling.SCALAR
    (term,) = mdcore.pool_estimates(scalar["estimates"], scalar["variances"], complete_df=df)
    assert_like_r(term, scalar[case])


def test_linear_regression_matches_r(r_imputed):
    pooled = mdcore.pool(r_imputed, "Ozone ~ Solar.R + Wind + Temp")
    assert [term.term for term in pooled.terms] == ["Intercept", "Solar.R", "Wind", "Temp"]
    for term, expected in zip(pooled.terms, r_pooling.LINEAR, strict=True):
        assert_like_r(term, expected)


def test_limits_without_variance_between_imputations():
    (large,) = mdcore.pool_estimates([0.1] * 3, [4.0] * 3)
    assert (large.df, large.fmi, large.between) == (math.inf, 0, 0)
    assert large.high == pytest.approx(0.1 + 1.959963984540054 * 2)
    (small,) = mdcore.pool_estimates([0.1] * 3, [4.0] * 3, complete_df=9)
    assert small.df == pytest.approx(9 * 10 / 12)


def test_means_are_the_default(r_imputed):
    columns = [frame["Ozone"] for frame in r_imputed]
    within, between = (
        np.mean([c.var() / 153 for c in columns]),
        np.var([c.mean() for c in columns], ddof=1),
    )
    term = mdcore.pool(r_imputed)["Ozone"]
    assert term.estimate == pytest.approx(np.mean([c.mean() for c in columns]))
    assert term.std_error**2 == pytest.approx(within + 1.2 * between)


def test_categories_transforms_and_interactions_match_statsmodels():
    imputed = mdcore.impute(mixed().drop("price"), "mice", m=3, seed=0)
    fits = [
        smf.ols("np.log(amount) ~ driver * region + I(driver**2)", frame.to_pandas()).fit()
        for frame in imputed
    ]
    pooled = mdcore.pool(imputed, "log(amount) ~ driver * region + I(driver**2)")
    assert {term.term for term in pooled.terms} == set(fits[0].params.index)
    for term in pooled.terms:
        assert term.estimate == pytest.approx(np.mean([f.params[term.term] for f in fits]))
        assert term.within == pytest.approx(np.mean([f.bse[term.term] ** 2 for f in fits]))


@pytest.mark.slow
def test_one_imputation_warns():
    pooled = mdcore.pool(mdcore.impute(mixed(), m=1))
    assert ("single_imputation", None) in codes(pooled)
    assert pooled["amount"].fmi is None


@pytest.mark.parametrize(
    "name", ["a b", "Größe", "50%", "a:b", 'say "x"', "a`b", "class", "log", "2020", "*"]
)
def test_any_column_name_works_in_a_formula(name):
    frame = tables.fitness()
    plain = mdcore.pool(mdcore.impute(frame, "em", seed=1), "Oxygen ~ RunTime + log(RunTime)")
    renamed = pl.DataFrame([s.alias(name) if s.name == "RunTime" else s for s in frame])
    quoted = "`" + name.replace("`", "``") + "`"
    odd = mdcore.pool(mdcore.impute(renamed, "em", seed=1), f"Oxygen ~ {quoted} + log({quoted})")
    assert odd[name].estimate == plain["RunTime"].estimate
    assert odd[f"log({name})"].estimate == plain["log(RunTime)"].estimate


@pytest.mark.parametrize(
    "formula",
    [
        "amount ~ open('{path}', 'w')",
        "amount ~ I(__import__('os').mkdir('{path}'))",
        "amount ~ {{open('{path}', 'w')}}",
        "open('{path}', 'w') ~ driver",
        "amount ~ I((driver).to_csv('{path}'))",
        "amount ~ I([open('{path}', 'w') for driver in (1,)])",
        "amount ~ I(driver + 9**9**9)",
        "amount ~ I('a' * 99999999999)",
        "amount ~ poly(driver, 99999999)",
        "amount ~ driver | count",
        "amount",
        "amount ~ (driver",
        "amount ~ created",
        "region ~ driver",
    ],
)
def test_a_formula_can_only_do_arithmetic(formula, tmp_path):
    with pytest.raises(mdcore.InputError):
        mdcore.pool(mdcore.impute(mixed(), "em", m=2), formula.format(path=tmp_path / "made"))
    assert not list(tmp_path.iterdir())


def test_a_misspelt_column_is_suggested(r_imputed):
    with pytest.raises(mdcore.InputError, match="Did you mean 'Wind'"):
        mdcore.pool(r_imputed, "Ozone ~ wind")


def test_logistic_regression_matches_r(r_imputed):
    pooled = mdcore.pool(r_imputed, "Ozone > 60 ~ Wind + Temp")
    assert pooled.model == "logistic"
    for term, expected in zip(pooled.terms, r_pooling.LOGISTIC, strict=True):
        # R stops on the deviance, which leaves its standard errors right to about 1e-7.
        assert_like_r(term, expected, rel=1e-6)


def test_d1_d2_and_d3_match_mitml(r_imputed):
    formula = "Ozone ~ Q('Solar.R') + Wind + Temp"
    fits = [smf.ols(formula, frame.to_pandas()).fit() for frame in r_imputed]
    large = mdcore.pool_wald(
        [f.params[1:3] for f in fits], [f.cov_params().iloc[1:3, 1:3] for f in fits]
    )
    tests = mdcore.pool(r_imputed, "Ozone ~ Solar.R + Wind + Temp", against="Ozone ~ Temp").tests
    for test, expected in zip([large, *tests], r_pooling.JOINT.values(), strict=True):
        assert (test.statistic, test.df1, test.df2, test.p_value, test.riv) == pytest.approx(
            expected, rel=1e-7
        )
    for other in ("Wind ~ Temp", "Ozone ~ Month", "Ozone ~ Wind"):
        with pytest.raises(mdcore.InputError, match="not nested"):
            mdcore.pool(r_imputed, "Ozone ~ Wind", against=other)


@pytest.mark.parametrize(("model", "response"), [("poisson", "count"), ("logistic", "active")])
def test_without_gaps_every_joint_test_is_the_ordinary_one(model, response):
    frame = mixed().select(pl.col(response).cast(pl.Int32), "driver", "region").drop_nulls()
    fit = getattr(smf, model.replace("logistic", "logit"))
    full, null = (
        fit(f"{response} ~ driver{more}", frame.to_pandas()).fit(disp=0)
        for more in (" + region", "")
    )
    pooled = mdcore.pool(
        mdcore.impute(frame),
        f"{response} ~ driver + region",
        model=model,
        against=f"{response} ~ driver",
    )
    for term in pooled.terms:
        assert (term.estimate, term.std_error) == pytest.approx(
            (full.params[term.term], full.bse[term.term])
        )
    assert 2 * pooled.tests[2].statistic == pytest.approx(2 * (full.llf - null.llf))
    assert pooled.tests[0].statistic == pytest.approx(pooled.tests[1].statistic)


def test_the_complete_case_estimate_and_the_monte_carlo_error(r_imputed):
    term = mdcore.pool(r_imputed, "Ozone ~ Wind")["Wind"]
    alone = smf.ols("Ozone ~ Wind", r_imputed.source.to_pandas()).fit()
    found = (term.complete_case, term.complete_case_low, term.complete_case_high)
    assert found == pytest.approx((alone.params["Wind"], *alone.conf_int().loc["Wind"]))
    assert term.mc_error == pytest.approx(math.sqrt(term.between / 5))
    # λ = 0.375, whose upper limit is 0.6745, and 1 + (0.6745 / 0.05)² / 2 = 91.99.
    assert mdcore.pool_estimates([13, 14, 15, 16, 17], [3, 4, 5, 6, 7])[0].m_needed == 92


def test_correlations_and_proportions(r_imputed):
    (term,) = mdcore.pool(r_imputed, "Wind + Temp", model="correlation").terms
    expected = stats.pearsonr(r_imputed.source["Wind"], r_imputed.source["Temp"])
    assert (term.estimate, term.low, term.high) == pytest.approx(
        (expected.statistic, *expected.confidence_interval())
    )
    z = np.mean([np.arctanh(np.corrcoef(f["Ozone"], f["Temp"])[0, 1]) for f in r_imputed])
    assert mdcore.pool(r_imputed, model="correlation")["Ozone:Temp"].estimate == pytest.approx(
        np.tanh(z)
    )
    imputed = mdcore.impute(mixed(), "mice", seed=0)
    shares = np.array([(table["region"] == "west").mean() for table in imputed])
    term = mdcore.pool(imputed, model="proportion")["region[west]"]
    assert (term.estimate, term.within) == pytest.approx(
        (shares.mean(), np.mean(shares * (1 - shares)) / 300)
    )


def test_separation_and_no_complete_case_give_a_reason():
    frame = mixed(60).select("driver", "amount", "count")
    frame = frame.with_columns(
        frame["amount"].scatter(range(30), None), frame["count"].scatter(range(30, 60), None)
    )
    imputed = mdcore.impute(frame, "mice", seed=0)
    assert mdcore.pool(imputed, "driver > 0 ~ driver")["driver"].reason
    assert mdcore.pool(imputed, "amount ~ count")["count"].complete_case is None


@pytest.mark.slow
def test_an_analysis_beyond_the_imputation_model_warns():
    imputed = mdcore.impute(mixed(), "mice", columns={"amount": {"exclude": "count"}})
    assert codes(mdcore.pool(imputed, "amount ~ driver + region")) == set()
    for formula in ("amount ~ count", "amount ~ order_id"):
        assert codes(mdcore.pool(imputed, formula)) == {("not_in_imputation_model", "amount")}
    assert ("interaction_not_imputed", "amount") in codes(
        mdcore.pool(imputed, "amount ~ driver * region")
    )
    grouped = mdcore.impute(mixed(), "mice", by="region")
    assert codes(mdcore.pool(grouped, "amount ~ driver * region")) == set()


@pytest.mark.slow
def test_a_shift_moves_only_the_fills_and_the_tipping_point_is_where_the_interval_meets_0():
    frame = mixed().select("driver", "amount")
    plain = mdcore.impute(frame, "em", seed=0)

    def moved(**options):
        return mdcore.impute(frame, "em", seed=0, columns={"amount": options})

    scaled = moved(scale=0.5, shift=3).fills["amount"].values[0]
    assert scaled.to_numpy() == pytest.approx(plain.fills["amount"].values[0].to_numpy() / 2 + 3)
    for by in ("shift", "scale"):
        (term,) = mdcore.pool(
            plain, "amount - 97 ~ 1", tipping="amount", tipping_by=by
        ).tipping.terms
        assert term.above is None
        at_tip = mdcore.pool(moved(**{by: term.below}), "amount - 97 ~ 1")["Intercept"]
        assert -0.03 < at_tip.low <= 0


def gaps_by_group():
    rng = np.random.default_rng(0)
    is_b = rng.random(300) < 0.5
    x = rng.normal(size=300) + 0.7 * is_b
    x[rng.random(300) < np.where(is_b, 0.5, 0.05)] = np.nan
    return pl.DataFrame({"group": np.where(is_b, "b", "a"), "x": x}).fill_nan(None)


def test_an_odds_ratio_tips_where_its_interval_meets_1():
    frame = gaps_by_group().with_columns(high=pl.col("x") > 0)

    def pooled(shift, **options):
        columns = {"high": {"derive": "x > 0"}, "x": {"shift": shift}}
        imputed = mdcore.impute(frame, "em", m=5, seed=0, columns=columns)
        return mdcore.pool(imputed, "group ~ high", model="odds_ratio", **options)

    found = pooled(0, tipping="x")
    (term,) = found.tipping.terms
    assert (term.below, term.above) == (pytest.approx(-0.6, abs=0.1), None)
    assert pooled(term.below - 0.01).terms[0].low < 1 < pooled(term.below + 0.01).terms[0].low
    with mock.patch.object(vega, "guide", wraps=vega.guide) as guide:
        tipping_charts(found)
    guide.assert_called_once_with("y", 1)


def test_tipping_follows_a_term_when_moved_fills_add_levels():
    frame = gaps_by_group().with_columns(pl.col("x").round().clip(-1, 2).cast(int))

    def pooled(shift, **options):
        columns = {"x": {"role": "number", "shift": shift}}
        imputed = mdcore.impute(frame, "em", m=5, seed=0, columns=columns)
        return mdcore.pool(imputed, "x", model="proportion", **options)

    found = pooled(0, tipping="x")
    assert [term.term for term in found.tipping.terms] == [term.term for term in found.terms]
    by_hand = {term.term: term.estimate for term in pooled(found.tipping.amounts[-1]).terms}
    for term in found.tipping.terms:
        assert term.estimates[-1] == by_hand.get(term.term)
