"""One suite over every method and every column model."""

import itertools
import subprocess
import sys
import typing

import numpy as np
import polars as pl
import pytest

import mdcore
from mdcore.imputation.column_models import COLUMN_MODELS
from mdcore.imputation.methods import METHODS, MODEL_TRAITS, traits_of
from mdcore.numeric import threads
from mdcore.options import Method, Model
from tests.engine.contract import assert_contract
from tests.engine.variants import VARIANTS
from tests.samples import MIXED_GAPS, codes, mixed

TAILORED = ("spline", "boosted", "matched", "two_part")


@pytest.fixture(params=VARIANTS)
def case(request):
    return mixed(), VARIANTS[request.param]


def same(first, second):
    return all(a.equals(b) for a, b in zip(first, second, strict=True))


def test_the_options_name_what_the_registries_hold():
    assert set(typing.get_args(Method)) == {"auto", *METHODS}
    assert set(typing.get_args(Model)) == set(COLUMN_MODELS)


@pytest.mark.parametrize("name", COLUMN_MODELS)
def test_naming_a_columns_model_gives_it_a_role_that_the_model_suits(name):
    frame = pl.DataFrame({"x": np.arange(60) / 7, "y": [1, 2, None] * 20})
    column = mdcore.impute(frame, "mice", m=1, columns={"y": {"model": name}}).columns[1]
    assert column.model in (TAILORED if name == "auto" else [name])
    assert (column.role == "number") == COLUMN_MODELS[name].takes_numbers


def test_the_traits_are_true(case):
    frame, options = case
    imputed = mdcore.impute(frame, seed=1, m=2, **options)
    traits, models = METHODS[imputed.method].traits, {c.name: c.model for c in imputed.columns}
    asked = options.get("model")
    assert not asked or {*models.values()} & {*(TAILORED if asked == "auto" else [asked])}
    for name, fills in imputed.fills.items():
        assert (fills.donors is not None) == traits.uses_donors
        if MODEL_TRAITS[models[name]].uses_donors and not options.get("best_value"):
            assert set(fills.values[0]) <= set(frame[name])


def test_observed_cells_schema_and_order_stay_and_no_gap_is_left(case):
    frame, options = case
    untouched = frame.clone()
    imputed = mdcore.impute(frame, seed=1, **options)
    assert_contract(frame, imputed)
    assert set(imputed.fills) == set(MIXED_GAPS) & set(frame.columns)
    assert frame.equals(untouched)


@pytest.mark.slow
def test_the_same_seed_gives_the_same_fills(case):
    frame, options = case
    first = mdcore.impute(frame, **options)
    assert same(first, mdcore.impute(frame, seed=first.seed, **options))


@pytest.mark.slow
def test_the_tables_differ_from_each_other_and_by_seed(case):
    frame, options = case
    if options.get("best_value") or traits_of(options["method"]).is_single:
        imputed = mdcore.impute(frame, seed=1, **options)
        assert (imputed.m, ("single_imputation", None) in codes(imputed)) == (1, True)
        assert ("single_imputation", None) in codes(mdcore.pool(imputed))
        return
    tables = [table for seed in (1, 2) for table in mdcore.impute(frame, seed=seed, **options)]
    assert len(tables) == 10
    assert not any(a.equals(b) for a, b in itertools.combinations(tables, 2))


@pytest.mark.slow
def test_the_number_of_cores_changes_nothing(case, monkeypatch):
    frame, options = case
    monkeypatch.setattr(threads, "_WORTH_THREADS", 0)
    results = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "usable_cores", lambda cores=cores: cores)
        results.append(mdcore.impute(frame, seed=1, **options))
    assert same(*results)
    assert results[0].events == results[1].events


@pytest.mark.slow
def test_with_a_key_the_order_of_the_rows_changes_nothing(case):
    frame, options = case
    shuffled = frame.sample(fraction=1, shuffle=True, seed=0)
    first, second = (mdcore.impute(f, seed=1, key="order_id", **options) for f in (frame, shuffled))
    assert_contract(shuffled, second)
    assert same(first, (table.sort("order_id") for table in second))


@pytest.mark.slow
def test_progress_reaches_the_end(case):
    frame, options = case
    shares = []
    mdcore.impute(frame, seed=1, progress=shares.append, **options)
    assert shares[-1] == 1


def keeps_relations(method, best_value=False, by=None, classes=None, **_):
    """A single value overstates them, and groups or classes of `active` leave its gaps no clue."""
    return (
        not (traits_of(method).is_single or best_value or by or classes) or method == "stochastic"
    )


@pytest.mark.slow
@pytest.mark.parametrize("variant", [v for v in VARIANTS if keeps_relations(**VARIANTS[v])])
def test_fills_follow_the_other_columns(variant):
    frame = mixed(1500)
    completed = mdcore.impute(frame, seed=1, **VARIANTS[variant]).completed(1)

    def strengths(table):
        return table.select(
            pl.corr("driver", "amount"), pl.corr(pl.col("active").cast(pl.Int8), "driver")
        ).row(0)

    filled = [
        strengths(completed.filter(frame[n].is_null()))[j]
        for j, n in enumerate(("amount", "active"))
    ]
    assert np.abs(np.array(filled) - strengths(frame)).max() < 0.15


@pytest.mark.parametrize("method", ["em", "da"])
def test_a_normal_model_says_what_it_does_with_a_category(method):
    imputed = mdcore.impute(mixed(), method, seed=1)
    assert ("category_in_normal_model", "region") in codes(imputed)
    assert {c.name: c.model for c in imputed.columns}["active"] == "logistic"


@pytest.mark.slow
def test_the_engine_loads_no_database_or_orchestration_library():
    script = (
        "import sys, mdcore;"
        "mdcore.pool(mdcore.impute({'a': [1.5, None, 3, 7], 'b': [2.5, 1, 4, 9]}));"
        "heavy = {'duckdb', 'sqlalchemy', 'prefect', 'great_expectations', 'pandas'};"
        "print(heavy & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"method": "mise"}, "'mice'"),
        ({"m": 0}, "greater than or equal to 1"),
        ({"sweep": 3}, "Did you mean 'sweeps'"),
        ({"columns": {"amonut": {}}}, "Did you mean 'amount'"),
        ({"columns": {"region": {"model": "logistic"}}, "method": "mice"}, "3 levels"),
        ({"columns": {"region": {"role": "number"}}}, "role: category"),
        ({"key": "region"}, "repeats"),
    ],
)
def test_bad_options_name_the_remedy(options, remedy):
    with pytest.raises(mdcore.InputError, match=remedy):
        mdcore.impute(mixed(), **options)
