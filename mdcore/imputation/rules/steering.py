"""Choosing an input of a formula that turns, such as a square, to agree with the formula's value.

What depends on a square says little about its root to a linear model, so the root's own draw only
chooses the branch.
"""

import numpy as np

from mdcore.imputation.rules.constraints import FormulaConstraint
from mdcore.imputation.rules.ranges import Ranges
from mdcore.numeric.arrays import Floats
from mdcore.numeric.noise import Noise

_STRETCHES = 32


def steer(
    formula: FormulaConstraint, ranges: Ranges, draws: Floats, noise: Noise, is_best_value: bool
) -> None:
    """Replace the draws of the turning inputs, where the formula's value is known or drawn."""
    for j, domain in enumerate(formula.domains):
        if domain.column.name not in formula.rule.turning or not len(seen := domain.observed):
            continue
        column = formula.columns[j]
        rows = np.flatnonzero(ranges.applies[formula.number] & ranges.is_open(column))
        known = ranges.values(formula.columns, rows)
        cells = np.where(np.isnan(known), draws[formula.columns][:, rows], known)
        is_complete = ~np.isnan(cells).any(axis=0)
        if is_best_value:  # A mean of squares is no guide to a mean of their roots.
            is_complete &= ~np.isnan(known[0])
        rows, cells = rows[is_complete], cells[:, is_complete]
        # Each row has points of its own, so that no value is favoured.
        shares = (np.arange(-1, _STRETCHES + 1)[:, None] + noise.of(rows).uniform()) / _STRETCHES
        points = seen[np.clip(shares * len(seen), 0, len(seen) - 1).astype(np.int64)]
        errors_at, everyone = formula.errors_by(j, cells), np.arange(len(rows))
        errors = np.array([errors_at(everyone, values) for values in points])
        roots = points[:-1] - errors[:-1] * np.diff(points, axis=0) / np.diff(errors, axis=0)
        crosses = (errors[:-1] * errors[1:] <= 0) & np.isfinite(roots)
        nearest = np.where(crosses, np.abs(roots - cells[j]), np.inf).argmin(axis=0)
        closest = np.nan_to_num(np.abs(errors), nan=np.inf).argmin(axis=0)
        values = np.where(crosses.any(axis=0), roots[nearest, everyone], points[closest, everyone])
        draws[column, rows] = domain.plausible(values)
