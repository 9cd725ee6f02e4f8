import tracemalloc

import numpy as np
import pingouin
import pytest
from scipy.stats import kstwo

import mdcore
from mdcore.numeric.kolmogorov import kolmogorov_p_value
from mdcore.profiling import bhep
from tests.reference import r_normal, tables
from tests.samples import correlated, with_gaps


@pytest.mark.parametrize("name", r_normal.TABLES)
def test_bhep_matches_r(name):
    test = mdcore.normality(tables.by_name(name), simulations=99).bhep
    assert test.statistic == pytest.approx(r_normal.TABLES[name]["bhep"], rel=1e-9)
    assert test.basis == "complete_rows"


def test_blocks_add_up_to_the_definition_and_ignore_affine_maps():
    rng = np.random.default_rng(0)
    values = rng.exponential(size=(700, 3))
    y = bhep.whiten(values)
    distances = ((y[:, None] - y[None]) ** 2).sum(axis=2)
    direct = (
        np.exp(-distances / 2).sum() / 700
        - 2 * 2**-1.5 * np.exp(-(y**2).sum(axis=1) / 4).sum()
        + 700 * 3**-1.5
    )
    mapped = values @ rng.normal(size=(3, 3)) + 100
    assert bhep.bhep_statistic(np.array([values, mapped])) == pytest.approx([direct, direct])


def test_memory_is_not_quadratic():
    values = np.random.default_rng(0).normal(size=(1, 8000, 3))
    tracemalloc.start()
    bhep.bhep_statistic(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8000**2 * 8 / 50


@pytest.mark.slow
def test_the_simulated_null_has_the_known_critical_value():
    # An independent simulation of 100,000 tables put it at 0.548 for n = 50, d = 2.
    null = bhep.simulate_null(50, 2, 1.0, 40_000, np.random.default_rng(0))
    error = np.sqrt(0.05 * 0.95 * (1 / 40_000 + 1 / 100_000))
    assert abs((null > 0.548).mean() - 0.05) < 4 * error


def test_a_skewed_table_is_rejected():
    frame = correlated(400, 3, 0.5, np.random.default_rng(0))
    assert mdcore.normality(frame.with_columns(frame["x0"].exp())).bhep.p_value < 0.001


def test_too_few_complete_rows_give_a_reason():
    test = mdcore.normality(tables.fitness().head(6)).bhep
    assert (test.statistic, test.p_value) == (None, None)
    assert "too few" in test.reason


def test_the_q_q_test_on_the_fitness_table():
    test = mdcore.normality(tables.fitness()).qq
    assert (test.rows, round(test.statistic, 6), round(test.p_value, 4)) == (21, 0.132317, 0.8098)


def test_the_henze_zirkler_beta_matches_pingouin():
    frame = correlated(300, 3, 0.5, np.random.default_rng(0))
    expected, test = (
        pingouin.multivariate_normality(frame.to_numpy()),
        mdcore.normality(frame, beta="henze-zirkler").bhep,
    )
    assert (test.statistic, test.p_value) == pytest.approx((expected.hz, expected.pval))


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 2, bhep.APPROXIMATED_COLUMNS])
def test_the_approximation_keeps_its_size_at_the_fewest_rows_that_use_it(width):
    statistics = bhep.simulate_null(201, width, 1.0, 6000, np.random.default_rng(0))
    null = bhep.CompleteDataNull(201, width, 1.0, 1999)
    assert 0.04 < np.mean([null.p_value(statistic) < 0.05 for statistic in statistics]) < 0.06


def test_a_large_table_is_sampled_and_says_so():
    test = mdcore.normality(correlated(12_000, 2, 0.5, np.random.default_rng(0))).bhep
    assert (test.sampled, test.rows, test.simulations) == (True, 10_000, 0)


@pytest.mark.slow
def test_the_calibrated_test_reports_both_p_values_and_keeps_its_power():
    rng = np.random.default_rng(0)
    frame = with_gaps(correlated(150, 2, 0.5, rng), ["x0", "x1"], 0.3, rng)
    test = mdcore.normality(frame, method="mean", simulations=99).bhep
    assert (test.basis, test.simulations, test.calibrating_alpha) == ("calibrated", 99, None)
    assert test.naive_p_value < 0.01 < test.p_value
    skewed = frame.with_columns(frame["x0"].exp())
    assert mdcore.normality(skewed, method="em", m=3, simulations=99).bhep.p_value == 0.01


@pytest.mark.parametrize("count", [1, 5, 30, 140, 300, 10_000])
def test_the_kolmogorov_distribution_matches_scipy(count):
    # Beyond 140 values SciPy approximates, to about six places.
    for distance in np.minimum(np.linspace(0.05, 3, 15) / np.sqrt(count), 1):
        expected = pytest.approx(kstwo.sf(distance, count), abs=1e-12 if count <= 140 else 2e-6)
        assert kolmogorov_p_value(distance, count) == expected
