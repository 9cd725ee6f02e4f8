"""Whether 95% intervals hold, and that the same check fails when the parameters are not drawn.

Half of y is missing. With less, leaving out the parameters' doubt costs too little to be seen.
"""

import numpy as np
import pytest

import mdcore
from mdcore.estimation.multinomial import Mode
from mdcore.imputation.column_models.tailored.number_form import FittedNumber
from mdcore.imputation.methods.normal import em
from mdcore.numeric.linalg import LeastSquares

pytestmark = pytest.mark.long

# Matching cannot reach past its donors, so it is held to gaps that are completely random.
CASES = {
    "auto": ("normal", "auto", "mar", 200),
    "em": ("normal", "em", "mar", 200),
    "linear": ("normal", "mice:linear", "mar", 200),
    "pmm": ("normal", "mice", "mcar", 1000),
    "logistic": ("binary", "mice", "mar", 200),
}
OTHERS = {
    "da": ("normal", "da", "mar", 200),
    "bootstrap": ("normal", "monotone:bootstrap", "mar", 200),
    "loglinear": ("binary", "loglinear", "mar", 200),
    "lattice": ("binary", "lattice", "mar", 200),
}
LONG_CHAINS = ("da", "loglinear")


def measured(data, method, mechanism, rows, replications=1000, missing=0.5):
    """Each estimate's coverage, and its bias in its own standard deviations."""
    options = {"data": data, "methods": method, "mechanisms": mechanism, "missing": missing}
    found = mdcore.study(rows=rows, replications=replications, **options).findings
    coverages = [own.value for own in found if own.measure.endswith("coverage")]
    biases = [f.value / f.error / replications**0.5 for f in found if f.measure.endswith("bias")]
    return np.array(coverages), np.array(biases)


def holds(coverages):
    """With 1,000 replications the error is 0.7 points. No allowance is added to these bounds."""
    return 0.93 <= coverages.mean() <= 0.97 and coverages.min() >= 0.915


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.simulations] * (n in LONG_CHAINS)) for n in CASES | OTHERS],
)
def test_intervals_hold(name):
    coverages, biases = measured(*(CASES | OTHERS)[name])
    assert holds(coverages), coverages
    assert np.abs(biases).max() < 0.3


@pytest.mark.parametrize("name", CASES)
def test_they_fail_without_the_parameter_draws(name, monkeypatch):
    def estimate(fit, rng, rows):
        return fit.coefficients, np.sqrt(fit.residual_squares / rows)

    pool = FittedNumber.with_pool
    monkeypatch.setattr(LeastSquares, "draw", estimate)
    monkeypatch.setattr(Mode, "draw", lambda mode, rng: mode.parameters)
    monkeypatch.setattr(em, "bootstrap_counts", lambda rng, count: np.ones(count))
    monkeypatch.setattr(FittedNumber, "with_pool", lambda *given: pool(*given[:-1], None))
    assert measured(*CASES[name])[0].mean() < 0.93


def test_they_fail_after_mean_imputation():
    assert measured("normal", "mean", "mcar", 200, replications=100)[0].max() < 0.8


def test_three_incomplete_columns_with_a_curve_and_skew_show_no_bias_among_many_rows():
    # The mean of eight errors has a deviation of 0.35. A normal model is off by several.
    assert np.abs(measured("several", "auto", "strong_mar", 20_000, 8, 0.3)[1]).max() < 1.5
    assert np.abs(measured("several", "em", "strong_mar", 20_000, 8, 0.3)[1]).max() > 3
