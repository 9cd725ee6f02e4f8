"""Logistic and multinomial regression with a weak prior, and draws from its posterior."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from mdcore.numeric.arrays import Floats, Ints
from mdcore.numeric.noise import Noise

# Slopes are N(0, 10) a priori, which keeps them finite under perfect separation.
SLOPE_PRECISION = 0.1
_INTERCEPT_PRECISION = 0.01
_BLOCK = 4096
_FEW_PARAMETERS = 12


@dataclass(frozen=True)
class Mode:
    """A posterior mode, with the lower root of the curvature there."""

    parameters: Floats
    root: Floats

    def draw(self, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal(self.parameters.size)
        step: Floats = solve_triangular(self.root, noise, lower=True, trans="T", check_finite=False)
        return self.parameters + step.reshape(self.parameters.shape)


def climb(
    objective: Callable[[Floats], tuple[float, Floats]],
    curvature: Callable[[Floats], Floats],
    start: Floats,
    rough_root: Floats | None = None,
) -> Mode:
    """Newton's method with step halving, to a small fraction of a posterior deviation.

    A curvature is costly, so it is kept while the steps shrink fast. Given `rough_root`, from a
    similar fit, it takes a few steps only, and keeps that root unless one overshoots.
    """
    current, root, size = start, rough_root, start.size
    value, gradient = objective(current)
    enough = size * (1e-3 if rough_root is None else 0.1)
    moved, last = 0.0, np.inf  # In squared deviations, since the curvature was found.
    halvings = 0
    for _ in range(50 if rough_root is None else 3):
        if root is not None:
            step, distance = _newton_step(root, gradient)
            is_stale = moved > size if distance < enough else distance > last / 5
            if size <= _FEW_PARAMETERS or (is_stale if rough_root is None else halvings > 2):
                root = None
        if root is None:
            root, moved = np.asarray(np.linalg.cholesky(curvature(current)), np.float64), 0.0
            step, distance = _newton_step(root, gradient)
        if distance < enough:
            return Mode(current + step, root)
        for halvings in range(30):  # noqa: B007  The next round reads it.
            trial_value, trial_gradient = objective(current + step)
            if trial_value >= value:
                break
            step /= 2
        else:
            break
        current, value, gradient = current + step, trial_value, trial_gradient
        moved, last = moved + distance, distance
    assert root is not None
    return Mode(current, root)


def _newton_step(root: Floats, gradient: Floats) -> tuple[Floats, float]:
    step = cho_solve((root.T, False), gradient.ravel(), check_finite=False).reshape(gradient.shape)
    return step, float(np.vdot(step, gradient))


def probabilities(design: Floats, coefficients: Floats) -> Floats:
    """Levels × rows. Level 0 is the baseline and has no coefficients."""
    scores = np.zeros((len(coefficients) + 1, len(design)))
    np.matmul(coefficients, design.T, out=scores[1:])
    scores -= scores.max(axis=0)
    np.exp(np.maximum(scores, -200, out=scores), out=scores)
    scores /= scores.sum(axis=0)
    return scores


def draw_levels(noise: Noise, shares: Floats) -> Ints:
    """One level for each column of levels × rows probabilities."""
    below = np.cumsum(shares[:-1], axis=0) < noise.uniform()
    levels: Ints = below.sum(axis=0)
    return levels


def fit_multinomial(
    design: Floats,
    codes: Ints,
    levels: int,
    *,
    weights: Floats | None = None,
    start: Floats | None = None,
    curvature_from: tuple[Floats, Floats] | None = None,
    rough_root: Floats | None = None,
) -> Mode:
    """The design's first column is the intercept.

    `curvature_from` is a weighted sample of the design's rows. The mode still comes from every
    row; only the curvature, which costs (levels × columns)² a row, is estimated.
    """
    row_weights = np.ones(len(design)) if weights is None else weights
    prior = _prior(levels - 1, design.shape[1])
    if start is None:
        counts = np.bincount(codes, row_weights, levels) + 0.5
        start = np.zeros_like(prior)
        start[:, 0] = np.log(counts[1:] / counts[0])

    def objective(coefficients: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(design, codes, row_weights, coefficients)
        return value - float(np.sum(prior * coefficients**2)) / 2, gradient - prior * coefficients

    def curvature(coefficients: Floats) -> Floats:
        found = information(*(curvature_from or (design, row_weights)), coefficients)
        return found + np.diag(prior.ravel())

    return climb(objective, curvature, start, rough_root)


def _prior(levels: int, width: int) -> Floats:
    prior = np.full((levels, width), SLOPE_PRECISION)
    prior[:, 0] = _INTERCEPT_PRECISION
    return prior


def mode_of_quadratic(curvature: Floats, pull: Floats, width: int) -> Mode:
    """The posterior mode, if the log-likelihood is pull·β − βᵀ·curvature·β / 2."""
    prior = _prior(len(pull) // width, width)
    root = np.asarray(np.linalg.cholesky(curvature + np.diag(prior.ravel())), dtype=np.float64)
    return Mode(_newton_step(root, pull.reshape(prior.shape))[0], root)


def likelihood(
    design: Floats, codes: Ints, weights: Floats, coefficients: Floats
) -> tuple[float, Floats]:
    """Its logarithm, and the gradient of that."""
    value, gradient = 0.0, np.zeros_like(coefficients)
    for first in range(0, len(design), _BLOCK):
        block = slice(first, first + _BLOCK)
        shares = probabilities(design[block], coefficients)
        own = (codes[block], np.arange(shares.shape[1]))
        value += float(weights[block] @ np.log(shares[own]))
        shares[own] -= 1
        gradient -= (shares[1:] * weights[block]) @ design[block]
    return value, gradient


def information(design: Floats, weights: Floats, coefficients: Floats) -> Floats:
    levels, width = coefficients.shape
    total = np.zeros((levels * width, levels * width))
    own = np.zeros((levels * width, width))
    for first in range(0, len(design), _BLOCK):
        block = design[first : first + _BLOCK]
        scaled = (block.T * np.sqrt(weights[first : first + _BLOCK])).astype(np.float32, order="C")
        shares = probabilities(block, coefficients)[1:].astype(np.float32)
        shares[shares < 1e-12] = 0  # Denormal products are slow.
        outer = (shares[:, None, :] * scaled).reshape(levels * width, -1)
        total -= outer @ outer.T
        own += outer @ scaled.T
    for level in range(levels):
        span = slice(level * width, (level + 1) * width)
        # The last term outweighs single precision's rounding, which could make it indefinite.
        total[span, span] += own[span] + 2e-6 * np.diag(own[span].diagonal())
    return total
