"""Least squares that ignores a few exceptions, and then takes the plainest factors that fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mdcore.numeric.arrays import Floats

# Exact conversions that rounded values could not pin down: inches, feet, miles and pounds.
_CONVERSIONS = (2.54, 0.0254, 0.3048, 1.609344, 0.45359237, 5 / 9)


@dataclass(frozen=True)
class Fit:
    factors: Floats  # One for each term, and last the constant.
    unexplained: float  # As a share of the target's variance.


def plain_fit(terms: Floats, target: Floats, most_unexplained: float) -> Fit | None:
    """`terms` is terms × rows, with no gap. A term that is not needed gets the factor 0."""
    if len(target) < len(terms) + 8 or not np.isfinite(terms).all():
        return None
    design = np.vstack([terms, np.ones(len(target))]).T
    scales = np.maximum(np.abs(design).max(axis=0), 1e-300)
    design, kept = design / scales, np.ones(len(target), dtype=bool)
    for attempt in range(5):
        inverse = np.linalg.pinv(design[kept], rcond=1e-13)
        factors = inverse @ target[kept]
        errors = np.abs(target - design @ factors)
        noise = 1e-14 * max(10 * np.abs(target).max(), np.abs(factors).sum(), 1e-300)
        # Rounding errors are bounded, so a far larger one is an exception.
        usual = np.sort(errors)[int(0.96 * len(errors))]
        fitting = errors <= (usual if attempt == 1 else 2.5 * usual) + 100 * noise
        if attempt == 4 or (fitting == kept).all():
            break
        kept = fitting
    rows, squares = int(kept.sum()), float(errors[kept] @ errors[kept])
    spread = float(target[kept].var()) * rows
    if not spread or squares > most_unexplained * spread:
        return None
    slack = squares * (0.05 + 12 / max(rows - len(factors), 1)) + rows * (10 * noise) ** 2
    roots = inverse / scales[:, None]
    return Fit(_snapped(factors / scales, roots @ roots.T, slack), squares / spread)


def _snapped(factors: Floats, covariance: Floats, slack: float) -> Floats:
    """Fixing a factor moves the others to their best values. Zeros are tried first, then ones."""
    free = list(range(len(factors)))
    for choices in (lambda _: [0.0], lambda x: [float(np.sign(x))], _plain_numbers):
        for j in sorted(free, key=lambda j: j == len(factors) - 1):
            variance = max(covariance[j, j], 1e-300)
            fitting = (v for v in choices(factors[j]) if (v - factors[j]) ** 2 <= slack * variance)
            if (value := next(fitting, None)) is not None:
                free.remove(j)
                moves = np.zeros(len(factors))
                moves[free] = covariance[j, free] / variance
                factors = factors + moves * (value - factors[j])
                covariance = covariance - np.outer(moves, covariance[j])
                factors[j] = value
    return factors


def _plain_numbers(value: float) -> Iterator[float]:
    for digits in range(1, 16):
        yield float(f"{value:.{digits}g}")
        if value and digits <= 3 and abs(value) < 1:
            yield 1 / float(f"{1 / value:.{digits}g}")
        if digits == 2:
            yield from (float(np.sign(value)) * c**p for c in _CONVERSIONS for p in (1, -1))
    yield float(value)


def digits_in(value: float) -> int:
    """How many significant digits it takes to write the number, or its reciprocal."""
    size = abs(value)
    if size in (0, 1) or any(size in (c, c**-1) for c in _CONVERSIONS):
        return int(size not in (0, 1))
    exact = (
        d for d in range(1, 17) if size in (float(f"{size:.{d}g}"), 1 / float(f"{1 / size:.{d}g}"))
    )
    return next(exact, 17)
