"""Tables in batches."""

from dataclasses import asdict

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

import mdcore
from mdcore.data.columns import read_table
from mdcore.data.dataset import Dataset
from mdcore.data.partitioning import Partitioning, random_partition
from mdcore.data.partitions import FramePartitions
from mdcore.events import EventLog
from mdcore.imputation.dispatch import fit_shared
from mdcore.imputation.methods import METHODS
from mdcore.profiling.merged_profile import profile_dataset
from tests.engine.contract import assert_contract
from tests.samples import correlated, mixed, with_gaps


def test_batches_are_even_cover_every_row_and_mix_a_sorted_table():
    frame = pl.DataFrame({"n": range(10_003), "weekday": np.arange(10_003) % 7})
    batches = [FramePartitions(frame, Partitioning(10_003, 7, 5)).read(index) for index in range(7)]
    assert sorted(np.concatenate([batch.rows for batch in batches])) == list(range(10_003))
    for batch in batches:
        assert (random_partition(batch.rows, batch.rows // 7, 7, 5) == batch.index).all()
        assert batch.frame.mean().row(0) == pytest.approx((5001, 3), rel=0.06)


def test_counts_patterns_and_littles_test_merge_exactly():
    frame = mixed(2000)
    frame = frame.with_columns(
        frame["driver"].scatter(range(0, 2000, 100), -999), order_id=pl.int_range(2000)
    )
    frame = frame.rename({"order_id": "n"})
    whole, parts = mdcore.profile(frame), profile_dataset(in_ten(frame))
    assert (parts.rows_by_gaps, parts.patterns) == (whole.rows_by_gaps, whole.patterns)
    for one, other in zip(whole.columns, parts.columns, strict=True):
        assert asdict(one) | {"predictors": ()} == asdict(other) | {"predictors": ()}
    assert (parts.little.statistic, parts.little.df) == (
        pytest.approx(whole.little.statistic),
        whole.little.df,
    )


def in_ten(frame):
    return Dataset.of(FramePartitions(frame, Partitioning(frame.height, 10)), read_table)


def fitted(frame, **options):
    dataset = in_ten(frame)
    shared = fit_shared(dataset, mdcore.ImputeOptions(seed=0, **options), EventLog())
    return dataset.encoding.variables, shared


@pytest.mark.slow
def test_da_on_merged_batches_has_the_whole_tables_posterior():
    rng = np.random.default_rng(0)
    frame = with_gaps(correlated(1000, 2, 0.6, rng), ["x1"], 0.4, rng)
    (_, variable), shared = fitted(frame, method="da", m=1000, thin=5)
    means = (
        np.array([normal.mean[1] for normal in shared.normals]) * variable.scale + variable.centre
    )
    expected = mdcore.sample_normal(frame, draws=1000, thin=5, seed=1).mean[:, 1]
    assert means.mean() == pytest.approx(
        expected.mean(), abs=4 * expected.std() * np.sqrt(2 / 1000)
    )
    assert means.std() == pytest.approx(expected.std(), rel=4 / np.sqrt(1000))


def test_linear_and_logistic_parameters_come_from_all_the_rows():
    frame = mixed(3000).sort("driver")
    for name, model in (("amount", sm.OLS), ("active", sm.Logit)):
        (driver, own), shared = fitted(frame.select("driver", name), method="mice")
        (column,), seen = shared.imputations[0].values(), frame.drop_nulls(name)
        estimate = column.estimate if name == "amount" else column.mode.parameters
        slope = estimate.ravel()[1] * own.scale / driver.scale
        expected = model(
            seen[name].cast(float).to_numpy(), sm.add_constant(seen["driver"].to_numpy())
        ).fit()
        assert abs(slope) == pytest.approx(
            expected.params[1], rel=1e-9 if name == "amount" else 5e-3
        )


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_the_contract_in_batches(method):
    frame = mixed(400).with_columns(
        rare=pl.Series(["once", *["a", "b", None] * 133]),
        sparse=pl.Series([1.5, 2.5, 4.0, *[None] * 397]),
    )
    options = {"seed": 0, "m": 2, "batch_rows": 100, "burn_in": 20, "thin": 5, "sweeps": 2}
    imputed = mdcore.impute(frame, method, **options)
    assert_contract(frame, imputed)
    assert imputed.settings["batches"] == 4
    assert imputed.settings["shared"] == METHODS[method].traits.merges_across_partitions
    assert [c.filled for c in imputed.columns] == [
        c.filled for c in mdcore.impute(frame, "mean").columns
    ]


def test_the_limits_are_refused_at_once():
    with pytest.raises(mdcore.InputError, match="takes 5,000"):
        mdcore.impute(np.zeros((2, 5001)))
    levels = pl.DataFrame({"a": [None, *range(1_000_001)]})
    with pytest.raises(mdcore.InputError, match="may have 1,000,000"):
        mdcore.impute(levels, columns={"a": {"role": "category"}})
    with pytest.raises(mdcore.InputError, match="limit is 1,000,000"):
        mdcore.fit_loglinear(np.random.default_rng(0).integers(10, size=(200, 7)))
