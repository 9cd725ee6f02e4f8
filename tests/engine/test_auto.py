import numpy as np
import polars as pl
import pytest
from scipy import stats

import mdcore
from mdcore.imputation.holdout.scores import fair_score, marginal_score, range_coverage
from mdcore.imputation.methods import METHODS
from tests.samples import correlated, mixed, with_gaps


def test_the_fair_crps_is_unbiased_and_prefers_the_right_noise():
    rng = np.random.default_rng(0)
    draws, truth = rng.normal(size=(200_000, 3)), rng.normal(size=200_000)
    right, narrow = (fair_score(draws * s, truth, False).mean() for s in (1, 0.7))
    assert right == pytest.approx(1 / np.sqrt(np.pi), rel=0.01)
    assert narrow > right * 1.02
    closed_form = 1.5 * (2 * stats.norm.cdf(1.5) - 1) + 2 * stats.norm.pdf(1.5) - 1 / np.sqrt(np.pi)
    assert marginal_score(truth, np.array([1.5]), False) == pytest.approx(closed_form, rel=0.01)


def test_the_fair_brier_score_and_coverage_with_ties():
    rng = np.random.default_rng(0)
    shares = np.array([0.5, 0.3, 0.2])
    draws = rng.choice(3, (200_000, 6), p=shares).astype(float)
    brier = np.square(shares - [0, 1, 0]).sum() / 2
    assert fair_score(draws, np.ones(200_000), True).mean() == pytest.approx(brier, rel=0.01)
    assert marginal_score(draws[:, 0], np.ones(1), True) == pytest.approx(brier, rel=0.01)
    assert range_coverage(draws[:, 1:], draws[:, 0]).mean() == pytest.approx(4 / 6, abs=0.005)


def test_a_normal_table_gets_the_normal_model_and_each_column_a_quality():
    rng = np.random.default_rng(0)
    truth = correlated(2000, 2, 0.8, rng).with_columns(noise=rng.normal(size=2000))
    imputed = mdcore.impute(with_gaps(truth, ["x1", "noise"], 0.2, rng), seed=0)
    assert imputed.method == "em"
    # The CRPS is proportional to the deviation that is left, √(1 − 0.8²).
    assert imputed.trial.quality == pytest.approx({"x1": 0.4, "noise": 0}, abs=0.1)
    assert imputed.trial.candidates[0].coverage == pytest.approx(imputed.trial.nominal, abs=0.06)


def test_a_curve_gets_a_spline_and_the_choice_repeats_by_name():
    rng = np.random.default_rng(0)
    truth = correlated(1000, 2, 0, rng).with_columns(x1=pl.col("x0") ** 2 + pl.col("x1") / 5)
    frame = with_gaps(truth, ["x1"], 0.3, rng)
    imputed = mdcore.impute(frame, seed=0)
    assert (imputed.method, imputed.options.model) == ("mice", "auto")
    assert imputed.columns[1].model == "spline"
    # The CRPS is proportional to the deviation that is left: 0.2, beside about 1.2.
    assert imputed.trial.quality["x1"] == pytest.approx(0.83, abs=0.05)
    assert imputed.completed(2).equals(
        mdcore.impute(frame, "mice", seed=0, model="auto").completed(2)
    )


@pytest.mark.slow
def test_no_candidate_is_a_single_imputation_and_a_named_method_can_be_tried():
    assert not any(
        METHODS[c.method].traits.is_single for c in mdcore.impute(mixed()).trial.candidates
    )
    assert mdcore.impute(mixed(), "mean", seed=0, trial=True).trial.quality["amount"] < 0


@pytest.mark.slow
def test_a_wide_trial_samples_columns_unless_every_quality_is_asked_for():
    rng = np.random.default_rng(0)
    values = correlated(150, 70, 0.5, rng).to_numpy()
    frame = pl.DataFrame(np.where(rng.random(values.shape) < 0.2, np.nan, values))
    scored = [len(mdcore.impute(frame, m=2, seed=0, trial=t).trial.quality) for t in (False, True)]
    assert scored == [60, 70]


def test_two_empty_rows_do_not_spoil_the_quality_of_a_column_with_many_gaps():
    rng = np.random.default_rng(0)
    frame = with_gaps(correlated(2000, 6, 0.96, rng), ["x0"], 0.2, rng)
    emptied = frame.select(pl.when(pl.int_range(pl.len()) >= 2).then(pl.all()).name.keep())
    imputed = mdcore.impute(emptied.with_columns(z=rng.normal(size=2000)), "em", trial=True, seed=1)
    # The fair score is proportional to the deviation that the other columns leave.
    left = np.sqrt(1 - 5 * 0.96**2 / (1 + 4 * 0.96))
    assert imputed.trial.quality["x0"] == pytest.approx(1 - left, abs=0.08)
    assert imputed.trial.quality["x1"] == pytest.approx(0, abs=0.15)
