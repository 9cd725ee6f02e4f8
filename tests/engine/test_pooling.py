import math
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf

import mdcore
from mdcore.imputation.result import Fills
from tests.reference import r_pooling, tables
from tests.samples import codes, mixed

R_NAMES = {"ubar": "within", "b": "between", "r": "riv", "lambda": "lambda_", "qbar": "estimate"}


def assert_like_r(term, expected):
    for key, value in expected.items():
        if key == "t":
            assert term.std_error**2 == pytest.approx(value, rel=1e-7)
        elif key not in ("term", "dfcom"):
            assert getattr(term, R_NAMES.get(key, key)) == pytest.approx(value, rel=1e-7), key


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
