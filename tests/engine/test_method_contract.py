"""One suite over every method."""

import itertools
import subprocess
import sys
import typing

import numpy as np
import polars as pl
import pytest

import mdcore
from mdcore.imputation.methods import METHODS
from mdcore.numeric import threads
from mdcore.options import Method
from tests.engine.contract import assert_contract
from tests.samples import MIXED_GAPS, codes, mixed

VARIANTS = {
    **{name: {"method": name} for name in ("auto", *METHODS)},
    "da-chains": {"method": "da", "chains": 2},
    "mice-linear": {
        "method": "mice",
        "columns": {name: {"model": "linear"} for name in ("amount", "count", "price")},
    },
    **{
        f"mice-{model}": {
            "method": "mice",
            "sweeps": 2,
            "columns": {name: {"model": model} for name in names},
        }
        for model, names in {
            "bootstrap": ["amount", "price"],
            "ordered": ["region"],
            "cart": MIXED_GAPS,
            "forest": ["amount", "active"],
        }.items()
    },
    "em-by": {"method": "em", "by": "active"},
    "em-best": {"method": "em", "best_value": True},
    "da-best": {"method": "da", "best_value": True},
    "svd-iterative": {"method": "svd", "iterative": True, "rank": 1},
    "hotdeck-classes": {"method": "hotdeck", "classes": ["active"]},
    "hotdeck-nearest": {"method": "hotdeck", "deck": "nearest"},
    "hotdeck-sequential": {"method": "hotdeck", "deck": "sequential", "order_by": ["driver"]},
}


@pytest.fixture(params=VARIANTS)
def case(request):
    return mixed(), VARIANTS[request.param]


def same(first, second):
    return all(a.equals(b) for a, b in zip(first, second, strict=True))


def test_every_method_name_has_an_implementation():
    assert set(typing.get_args(Method)) == {"auto", *METHODS}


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
    if options.get("best_value") or getattr(METHODS.get(options["method"]), "is_single", False):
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


# The others ignore the driver by design, or leave out the noise and so overstate the relation.
BLIND = ("hotdeck-classes", "mean", "additive", "regression", "knn", "svd", "-best", "em-by")


@pytest.mark.slow
@pytest.mark.parametrize("variant", [v for v in VARIANTS if not any(b in v for b in BLIND)])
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
