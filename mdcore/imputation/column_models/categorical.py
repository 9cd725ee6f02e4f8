"""Logistic and multinomial regression."""

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.estimation.multinomial import Mode, draw_levels, fit_multinomial, probabilities
from mdcore.imputation.column_models.visit import Step
from mdcore.numeric.arrays import Floats, Ints

# Multiplications to spend on one curvature matrix.
_CURVATURE_WORK = 1_000_000_000
_FEWEST_SAMPLED_ROWS = 8_000
_MOST_SAMPLED_ROWS = 100_000
_ROWS_PER_PARAMETER = 8


def multinomial(step: Step) -> Draw:
    """van Buuren (2018); with two levels this is logistic regression.

    1. Find the posterior mode under a weak prior, from the rows that observe the column.
    2. Draw the coefficients from the normal approximation there.
    3. Draw each fill from the probabilities that they give.

    On a large table, early sweeps and the curvature use a sample stratified by level.
    """
    present = by_frequency(step.variable)
    if len(present) == 1:
        return Draw(np.full(len(step.recipients), float(present[0])))
    if not step.is_shared:
        step.memory["drawn"] = _posterior(step, present).draw(step.rng)
    shares = probabilities(step.recipient_predictors, step.memory["drawn"])
    return Draw(present[draw_levels(step.rng, shares)].astype(np.float64))


def by_frequency(variable: Variable) -> Ints:
    """The levels that occur, the commonest first."""
    shares = variable.level_shares
    return np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]


def _posterior(step: Step, present: Ints) -> Mode:
    variable = step.variable
    renumbered = np.zeros(variable.levels, dtype=np.int64)
    renumbered[present] = np.arange(len(present))
    codes = renumbered[variable.codes]

    parameters = (len(present) - 1) * len(step.visit.predictors)
    affordable = np.clip(_CURVATURE_WORK // parameters**2, _FEWEST_SAMPLED_ROWS, _MOST_SAMPLED_ROWS)
    if not step.is_final:
        affordable = max(affordable // 4, _ROWS_PER_PARAMETER * parameters)
    among, weights = stratified_sample(step.rng, codes, int(affordable))
    sample = step.observed_predictors(among)
    start = step.memory.get("mode")
    is_sampled = len(among) < len(codes)
    if start is None or not (is_sampled and step.is_final):
        root = None if step.is_final else step.memory.get("root")
        mode = fit_multinomial(
            sample, codes[among], len(present), weights=weights, start=start, rough_root=root
        )
        start = mode.parameters
    if is_sampled and step.is_final:
        mode = fit_multinomial(
            step.observed_predictors(),
            codes,
            len(present),
            start=start,
            curvature_from=(sample, weights),
        )
    step.memory.update(mode=mode.parameters, root=mode.root)
    return mode


def stratified_sample(rng: np.random.Generator, codes: Ints, size: int) -> tuple[Ints, Floats]:
    """About `size` rows, and their weights. A rare level keeps all of its rows."""
    if len(codes) <= size:
        return np.arange(len(codes)), np.ones(len(codes))
    counts = np.maximum(np.bincount(codes), 1)
    rates = np.minimum(size / 2 * (1 / len(codes) + 1 / (len(counts) * counts)), 1)[codes]
    among = np.flatnonzero(rng.random(len(codes)) < rates)
    return among, 1 / rates[among]
