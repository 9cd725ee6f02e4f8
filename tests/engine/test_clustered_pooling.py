import datetime as dt
from dataclasses import replace

import cloudpickle
import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.fft import dct
from scipy.signal import lfilter

import mdcore
from mdcore.data.columns import blanked, read_table
from mdcore.imputation.result import Fills
from mdcore.options import AnalysisOptions
from mdcore.pooling import cluster_keys, clustered_errors, dependence_check
from mdcore.pooling.analysis import pool_completed
from mdcore.pooling.versions import Completed
from mdcore.structure.findings import Entity, Rule, Structure, Time
from mdcore.structure.rule_forms import Dependency, Order
from tests.reference import tables

ROWS = 600
MODELS = [
    ("mean", "y"),
    ("proportion", "yes"),
    ("correlation", "y ~ x"),
    ("odds_ratio", "yes ~ high"),
    ("linear", "y ~ x"),
    ("logistic", "yes ~ x"),
    ("poisson", "count ~ x"),
]


def pupils(effect=1.0, seed=0):
    """30 schools of 20, crossed with 25 tutors, over 50 months."""
    rng, rows = np.random.default_rng(seed), np.arange(ROWS)
    school, tutor, months = rows % 30, rng.integers(25, size=ROWS), rows // 12
    x, y = (
        effect * (rng.normal(size=30)[school] + rng.normal(size=25)[tutor]) + rng.normal(size=ROWS)
        for _ in range(2)
    )
    return pl.DataFrame(
        {
            "school": school,
            "tutor": [f"t{number}" for number in tutor],
            "year": 2000 + months // 12,
            "month": 1 + months % 12,
            "x": x,
            "y": y,
            "yes": (y > 0).astype(int),
            "high": x > 0,
            "count": rng.poisson(np.exp(y / 3)),
        }
    )


def with_gaps(frame, *names):
    rng = np.random.default_rng(1)
    return frame.with_columns(
        blanked(frame[name], rng.random(frame.height) < 0.1).alias(name) for name in names
    )


def as_it_is(frame, **structure):
    return replace(mdcore.impute(frame, "mean"), structure=Structure(**structure))


def codes(pooled):
    return {event.code for event in pooled.events}


def figures(pooled):
    keys = ("estimate", "std_error", "df", "complete_case_low")
    return np.array([[getattr(term, key) for key in keys] for term in pooled.terms], dtype=float)


def in_parts(imputed, size):
    """As on a cluster: the work is pickled, and sees one part at a time."""
    table, parts = read_table(imputed.source, imputed.column_options), []
    for start in range(0, table.rows, size):
        fills = {}
        for name, own in imputed.fills.items():
            inside = (own.rows >= start) & (own.rows < start + size)
            fills[name] = Fills(
                own.rows[inside] - start, tuple(v.filter(inside) for v in own.values)
            )
        parts.append((table.like(imputed.source[start : start + size]), fills))

    def remote(work, names):
        sent = cloudpickle.loads(cloudpickle.dumps(work))
        for own, fills in parts:
            yield sent((replace(own, columns={name: own.columns[name] for name in names}), fills))

    return Completed(replace(imputed, fills={}), table, lambda _: parts, table.rows, remote)


@pytest.fixture(scope="module")
def whole():
    return as_it_is(pupils())


@pytest.fixture(scope="module")
def imputed():
    frame = with_gaps(pupils(), "x", "y", "yes", "tutor")
    return replace(
        mdcore.impute(frame, "hotdeck", m=3, seed=1),
        structure=Structure(Time(("year", "month")), (Entity(("school",)),)),
    )


def test_a_regression_matches_clubsandwich():
    # From coef_test(lm(Ozone ~ Wind + Temp), "CR2", cluster = Day) of clubSandwich 0.5.8.
    frame = tables.by_name("airquality").with_columns(
        Day=np.concatenate([np.arange(days) for days in (31, 30, 31, 31, 30)])
    )
    pooled = mdcore.pool(as_it_is(frame.drop_nulls("Ozone")), "Ozone ~ Wind + Temp", cluster="Day")
    errors, dfs = figures(pooled).T[1:3]
    assert errors == pytest.approx([21.654056086839, 0.897281849607, 0.184523228030], rel=1e-6)
    assert dfs == pytest.approx([23.5996222706, 19.1572882184, 23.4985724550], rel=1e-6)
    assert pooled.clustering == (cluster_keys.Clustering(("Day",), "entity", 31),)


@pytest.mark.parametrize(
    ("model", "formula", "fit"),
    [
        ("linear", "y ~ x", smf.ols),
        ("logistic", "yes ~ x", smf.logit),
        ("poisson", "count ~ x", smf.poisson),
    ],
)
def test_the_simpler_correction_matches_statsmodels(whole, monkeypatch, model, formula, fit):
    monkeypatch.setattr(clustered_errors, "_MOST_CELLS", 0)
    frame = whole.source.to_pandas()
    expected = fit(formula, frame).fit(cov_type="cluster", cov_kwds={"groups": frame["school"]})
    pooled = mdcore.pool(whole, formula, model=model, cluster="school")
    assert figures(pooled)[:, 1] == pytest.approx(expected.bse.to_numpy(), rel=1e-6)
    assert "simpler_cluster_correction" in codes(pooled)


def test_crossed_keys_are_near_statsmodels_two_way_errors(whole):
    frame = whole.source.to_pandas()
    groups = np.column_stack([frame["school"], frame["tutor"].factorize()[0]])
    expected = smf.ols("y ~ x", frame).fit(cov_type="cluster", cov_kwds={"groups": groups})
    pooled = mdcore.pool(whole, "y ~ x", cluster=["school", "tutor"])
    # The small-sample corrections differ.
    assert figures(pooled)[:, 1] == pytest.approx(expected.bse.to_numpy(), rel=0.06)
    assert [own.count for own in pooled.clustering] == [30, 25]


@pytest.mark.parametrize(("model", "name"), [("mean", "y"), ("proportion", "yes")])
def test_with_equal_clusters_a_mean_has_the_t_interval_of_their_means(whole, model, name):
    means = whole.source.group_by("school").agg(pl.col(name).mean())[name]
    term = mdcore.pool(whole, name, model=model, cluster="school").terms[-1]
    assert (term.low, term.high) == pytest.approx(stats.ttest_1samp(means, 0).confidence_interval())


def test_an_odds_ratio_has_the_error_of_its_logistic_regression(whole):
    ratio = mdcore.pool(whole, "yes ~ high", model="odds_ratio", cluster="school").terms[0]
    slope = mdcore.pool(whole, "yes ~ high", cluster="school").terms[1]
    assert (ratio.std_error, ratio.df) == pytest.approx((slope.std_error, slope.df), rel=1e-6)


def test_a_correlations_error_is_near_the_jackknifes():
    frame = pupils().with_columns(y=pl.col("y") + pl.col("x"))
    others = [frame.filter(pl.col("school") != school) for school in range(30)]
    z = np.arctanh([np.corrcoef(own["x"], own["y"])[0, 1] for own in others])
    (term,) = mdcore.pool(as_it_is(frame), "y ~ x", model="correlation", cluster="school").terms
    assert term.std_error == pytest.approx(np.sqrt(29 * z.var()), rel=0.06)


@pytest.mark.parametrize("as_text", [False, True])
def test_a_shuffled_series_has_the_equal_weighted_cosine_error(as_text):
    rng = np.random.default_rng(0)
    days = pl.Series([dt.date(2020, 1, 1) + dt.timedelta(day) for day in range(300)])
    shocks, dfs = rng.normal(size=300), []
    for rho in (0, 0.8):
        y = lfilter([1], [1, -rho], shocks)
        frame = pl.DataFrame({"day": days.cast(pl.String) if as_text else days, "y": y})
        pooled = mdcore.pool(as_it_is(frame[rng.permutation(300)]), "y ~ 1", cluster="day")
        (term,) = pooled.terms
        cosines = dct(y, norm="ortho")[1 : round(term.df) + 1]
        assert term.std_error**2 == pytest.approx(np.mean(cosines**2) / 300)
        assert pooled.clustering[0].kind == "time"
        dfs.append(round(term.df))
    assert dfs[0] == int(0.4 * 300 ** (2 / 3)) > dfs[1]


def test_a_random_walk_is_named():
    walk = np.random.default_rng(0).normal(0.5, size=300).cumsum()
    series = as_it_is(pl.DataFrame({"step": np.arange(300), "y": walk}), time=Time(("step",)))
    assert "long_dependence" in codes(mdcore.pool(series, "y ~ 1", cluster="step"))


@pytest.mark.parametrize(("model", "formula"), MODELS)
def test_parts_give_what_the_whole_table_gives(imputed, model, formula):
    # The second part has only the months up to April, which alone would read as quarters.
    options = {"model": model, "cluster": ["tutor", "year", "month"]}
    expected = mdcore.pool(imputed, formula, **options)
    found = pool_completed(in_parts(imputed, 576), AnalysisOptions(formula=formula, **options))
    assert np.isfinite(figures(expected)).all()
    assert figures(found) == pytest.approx(figures(expected), rel=1e-6)
    assert [(own.kind, own.count) for own in found.clustering] == [("entity", 25), ("time", 50)]


def test_each_table_uses_its_own_fills_of_the_key_and_complete_cases_their_rows(imputed):
    found = mdcore.pool(imputed, "y ~ x", cluster="tutor")["x"]
    singles = [mdcore.pool(as_it_is(table), "y ~ x", cluster="tutor")["x"] for table in imputed]
    assert found.within == pytest.approx(np.mean([term.within for term in singles]))
    complete = as_it_is(imputed.source.drop_nulls(["x", "y"]))
    expected = mdcore.pool(complete, "y ~ x", cluster="school")["x"].low
    by_school = mdcore.pool(imputed, "y ~ x", cluster="school")["x"]
    assert by_school.complete_case_low == pytest.approx(expected)


def test_columns_of_one_entity_are_one_key_of_any_type_and_name(whole):
    school = whole.source["school"]
    frame = whole.source.with_columns(
        (school // 6).cast(pl.String).cast(pl.Categorical).alias("^a$"),
        (school % 6 / 2).alias("b c"),
        pl.concat_list("school").alias("listed"),
    )
    split = as_it_is(frame, entities=(Entity(("^a$", "b c")),))
    expected = figures(mdcore.pool(whole, "y ~ x", cluster="school"))
    for cluster in (["b c", "^a$"], "listed"):
        assert figures(mdcore.pool(split, "y ~ x", cluster=cluster)) == pytest.approx(expected)
    assert "few_clusters" in codes(mdcore.pool(split, "y ~ x", cluster="^a$"))


def test_rows_without_a_key_count_as_independent():
    frame = pupils().with_columns(
        own=pl.when(pl.col("school") < 25).then("school").otherwise(pl.int_range(ROWS) + 99)
    )
    frame = frame.with_columns(key=pl.when(pl.col("school") < 25).then("school"))
    imputed = mdcore.impute(frame, "mean", columns={"key": {"role": "identifier"}})
    found, expected = (mdcore.pool(imputed, "y ~ x", cluster=name) for name in ("key", "own"))
    assert figures(found)[:, :2] == pytest.approx(figures(expected)[:, :2], rel=1e-3)
    assert "cluster_key_missing" in codes(found) - codes(expected)


@pytest.mark.parametrize("cluster", [["school"], ["year", "month"]])
def test_too_many_clusters_are_merged_alike_in_any_parts(imputed, monkeypatch, cluster):
    monkeypatch.setattr(cluster_keys, "MOST_CLUSTERS", 20)
    expected = mdcore.pool(imputed, "y ~ x", cluster=cluster)
    found = pool_completed(
        in_parts(imputed, 250), AnalysisOptions(formula="y ~ x", cluster=cluster)
    )
    assert figures(found) == pytest.approx(figures(expected))
    assert "clusters_merged" in codes(found)
    assert found.clustering[0].count == 20


def test_a_clusters_own_dummy_has_no_error_and_the_slope_keeps_one(imputed):
    pooled = mdcore.pool(imputed, "y ~ x + C(school)", cluster="school", against="y ~ C(school)")
    assert [term.term for term in pooled.terms if term.std_error] == ["x"]
    assert "term_within_one_cluster" in codes(pooled)
    assert pooled.tests[0].statistic == pytest.approx(
        (pooled["x"].estimate / pooled["x"].std_error) ** 2
    )


def test_joint_tests_and_tipping_use_the_clustered_errors(imputed):
    options = {"formula": "y ~ x + month", "against": "y ~ 1"}
    plain = mdcore.pool(imputed, **options)
    pooled = mdcore.pool(imputed, cluster="school", **options)
    assert [test.method for test in pooled.tests] == ["D1", "D2"]
    assert pooled.tests[0].df2 < 29 < plain.tests[0].df2
    assert "no_likelihood_ratio" in codes(pooled)
    tipped = mdcore.pool(imputed, "y", model="mean", cluster="school", tipping="y")
    assert tipped.tipping.terms[0].lows[6] == tipped["y"].low < mdcore.pool(imputed)["y"].low


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "scool"}, "school"),
        ({"cluster": "one"}, "two or more"),
        ({"cluster": ["school", "tutor", "year", "count"]}, "separate keys"),
        ({"cluster": "high", "against": "y ~ 1"}, "too few"),
    ],
)
def test_bad_clusters_are_refused(options, message):
    imputed = mdcore.impute(pupils().with_columns(one=1), "hotdeck", m=2)
    with pytest.raises(mdcore.InputError, match=message):
        mdcore.pool(imputed, "y ~ x + month + year", **options)


def test_related_rows_are_named_unless_cluster_is_given():
    # With 30 schools, chance could explain what the scores of some models show.
    districts = [pupils(seed=k).with_columns(pl.col("school") + 30 * k) for k in range(6)]
    related = as_it_is(pl.concat(districts), entities=(Entity(("school",)),))
    for model, formula in MODELS:
        events = mdcore.pool(related, formula, model=model).events
        assert '["school"]' in next(e for e in events if e.code == "rows_not_independent").message
    assert "rows_not_independent" not in codes(mdcore.pool(related, cluster="school"))
    independent = replace(as_it_is(pupils(effect=0)), structure=related.structure)
    assert "rows_not_independent" not in codes(mdcore.pool(independent))


def test_a_sample_shows_what_the_whole_table_would_suffer(monkeypatch):
    # In a tenth of the rows, the entities widen the error by less than a quarter.
    monkeypatch.setattr(dependence_check, "_MOST_ROWS", 20_000)
    rng, who = np.random.default_rng(0), np.arange(200_000) // 5
    frame = pl.DataFrame(
        {"user_id": who, "y": rng.normal(size=40_000)[who] + rng.normal(size=len(who))}
    )
    assert "rows_not_independent" in codes(mdcore.pool(as_it_is(frame), "y", model="mean"))


def test_entities_time_and_rules_count_as_used_by_the_model():
    frame = with_gaps(pupils(), "y").with_columns(pl.col("x").abs())
    roles = {name: {"role": "keep"} for name in ("school", "year", "x")}
    imputed = mdcore.impute(frame, "mice", m=2, columns=roles)

    def warns(name, **structure):
        pooled = mdcore.pool(replace(imputed, structure=Structure(**structure)), f"y ~ {name}")
        return "not_in_imputation_model" in codes(pooled)

    assert warns("school")
    assert not warns("school", entities=(Entity(("school",)),))
    assert not warns("year", time=Time(("year", "month")))
    assert not warns("x", rules=(Rule("x -> y", "dependency", Dependency(("x",), "y")),))
    assert warns("x", rules=(Rule("y <= x", "order", Order("y", "x")),))


@pytest.fixture(scope="module")
def partly_null(imputed):
    """Some fills are null, in other rows in each table, and in all of them in the first."""
    rng, fills = np.random.default_rng(2), dict(imputed.fills)
    for name in ("y", "yes", "tutor"):
        values = [
            blanked(own, rng.random(len(own)) < (0.5 if k else 1))
            for k, own in enumerate(fills[name].values)
        ]
        fills[name] = Fills(fills[name].rows, tuple(values))
    return replace(imputed, fills=fills)


@pytest.mark.parametrize("cluster", [[], ["school"]])
@pytest.mark.parametrize(("model", "formula"), MODELS[:-1])
def test_a_null_fill_leaves_its_row_out_of_that_table_only(partly_null, model, formula, cluster):
    options = {"model": model, "cluster": cluster}
    found = mdcore.pool(partly_null, formula, **options).terms[-1]
    singles = [
        mdcore.pool(as_it_is(table.drop_nulls(formula.split()[0])), formula, **options).terms[-1]
        for table in partly_null
    ]
    assert found.within == pytest.approx(np.mean([term.within for term in singles]))


def test_a_null_fill_stays_null_when_fills_are_moved(partly_null):
    pooled = mdcore.pool(partly_null, "y", model="mean", tipping="y")
    shift, gaps = pooled.tipping.amounts[-1], partly_null.source["y"].is_null()
    means = [(table["y"] + shift * gaps).mean() for table in partly_null]
    assert pooled.tipping.terms[0].estimates[-1] == pytest.approx(np.mean(means))
