"""Quick, seeded versions of the studies in benchmarks/."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mdcore
from mdcore.events import EventLog
from mdcore.goodness_of_fit.calibrated import imputed_tables
from mdcore.imputation.request import Request
from mdcore.simulation.designs import DESIGNS
from mdcore.simulation.many_pairs import impute_pairs
from mdcore.simulation.populations import GapMechanism, Population
from mdcore.simulation.short_forms import method_options
from tests.samples import mixed


def measured(**options):
    return {finding.measure: finding for finding in mdcore.study(**options).findings}


def is_within(finding, low, high):
    """Allowing two Monte Carlo errors at the nominal level."""
    allowance = 2 * np.sqrt(0.05 * 0.95 / finding.replications)
    return low - allowance <= finding.value <= high + allowance


@pytest.mark.long
def test_littles_test_keeps_its_size_and_has_power():
    assert is_within(
        measured(kind="little", mechanisms="mcar", replications=600)["rejected"], 0.04, 0.06
    )
    assert measured(kind="little", mechanisms="mar", replications=20)["rejected"].value == 1


@pytest.mark.long
def test_calibrated_bhep_keeps_its_size_under_mar_where_the_naive_test_does_not():
    found = measured(
        kind="bhep", mechanisms="mar", missing=0.4, rows=50, simulations=19, replications=300
    )
    assert is_within(found["rejected"], 0.04, 0.06)
    assert found["naive_rejected"].value > 0.5


@pytest.mark.long
@pytest.mark.parametrize(("share", "size"), [(0.05, 0.063), (0.1, 0.092), (0.15, 0.148)])
def test_the_naive_size_after_mean_imputation_is_the_known_one(share, size):
    # From an independent simulation of 50,000 tables. Ours also estimates the critical value.
    found = measured(kind="power", methods="mean", data="normal", missing=share, correlations=0)
    assert abs(found["naive_size"].value - size) < 4 * np.sqrt(size * (2 / 10_000 + 1 / 50_000))
    assert is_within(found["power"], 0.04, 0.06)


@pytest.mark.parametrize("method", ["mean", "svd:1", "knn:3"])
def test_the_batched_imputations_are_the_products(method):
    rng = np.random.default_rng(0)
    tables = rng.normal(size=(4, 30, 2)) @ [[2, 1], [0, 1]] + 5
    tables[:, :4, 0] = tables[:, 4:7, 1] = np.nan
    request = Request(method_options(method, 1), np.random.SeedSequence(0), EventLog())
    expected = [imputed_tables(table, request)[0] for table in tables]
    assert_allclose(impute_pairs(tables, request.options), expected)


@pytest.mark.parametrize(
    "data", ["normal", "binary", "skewed", "curved", "t5", "mixture2", *DESIGNS]
)
def test_a_populations_stated_truth_and_share_missing(data):
    population, rng = Population(data, 0.6), np.random.default_rng(1)
    table = population.sample(400_000, rng)
    fits = population.analyse(table)
    assert [fit.estimates[0] for fit in fits] == pytest.approx(population.truth(), abs=0.02)
    assert GapMechanism(population, "mnar", 0.3).gaps(table, rng).mean() == pytest.approx(
        0.3, abs=0.005
    )


def test_a_design_loses_values_in_every_column_but_its_driver_and_has_four_measures():
    population, rng = Population("mixed", 0.6), np.random.default_rng(0)
    table = GapMechanism(population, "mar", 0.3).with_gaps(population.sample(20_000, rng), rng)
    assert (table.null_count() / 20_000).row(0) == pytest.approx([0, *4 * [0.3]], abs=0.015)
    found = mdcore.study(data="mixed", methods="full", mechanisms="mar", replications=2)
    names = [own.measure.removesuffix("_bias") for own in found.findings[::3]]
    assert names == ["mean", "share", "slope", "interaction"]
    with pytest.raises(mdcore.InputError, match="design for the kind coverage"):
        mdcore.study(kind="little", data="zeros")


def test_a_study_of_the_users_own_table():
    frame = mixed(1000).select("amount", "driver", "region")
    found = measured(frame=frame, methods="complete_case", mechanisms="mar", replications=50)
    assert found["mean_bias"].value < -10 * found["mean_bias"].error
    assert abs(found["slope_bias"].value) < 4 * found["slope_bias"].error


@pytest.mark.long
@pytest.mark.parametrize(
    ("data", "method"), [("normal", "em"), ("normal", "mice:linear"), ("binary", "mice")]
)
def test_batches_of_a_tenth_cover_and_are_no_wider(data, method):
    options = {"data": data, "methods": method, "mechanisms": "mar", "replications": 100}
    whole, batched = measured(**options), measured(**options, batch_rows=50)
    for name, finding in batched.items():
        if name.endswith("coverage"):
            assert is_within(finding, 0.93, 0.97)
        elif name.endswith("width"):
            assert finding.value == pytest.approx(whole[name].value, rel=0.1)
