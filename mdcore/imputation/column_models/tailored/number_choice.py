"""Choosing a number's form: its power, its terms, its trees and its noise."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdcore.imputation.column_models.powers import Power
from mdcore.imputation.column_models.tailored.basis import Basis
from mdcore.imputation.column_models.tailored.evidence import Evidence, logarithm_of
from mdcore.imputation.column_models.tailored.form import Wishes
from mdcore.imputation.column_models.tailored.near_rows import NearRows, Scored
from mdcore.imputation.column_models.tailored.number_form import NumberForm
from mdcore.imputation.column_models.tailored.shrinkage import least_squares_penalties
from mdcore.imputation.column_models.tailored.term_search import Selection, bends, main_effects
from mdcore.imputation.holdout.scores import fair_score
from mdcore.numeric.arrays import Floats, Ints, evenly_spaced
from mdcore.numeric.noise import StreamNoise

_TREE_FACTOR = 30.0  # So large that the ridge leaves the trees' coefficient alone.
_SMALLEST_GAIN = 0.01
_MOST_SUPPORT = 200
_TRIED_ROWS, _TRIED_DRAWS = 1500, 6
# Copies may move the column's mean by this many standard errors.
_TOLERATED_BIAS = 0.3


class _Fit(NamedTuple):
    basis: Basis
    power: Power
    coefficients: Floats
    errors: Floats  # Of each row, by a fit without it.


def choose_number(evidence: Evidence, wishes: Wishes) -> NumberForm:
    power, mains, errors = min(_powers(evidence), key=lambda own: _loss(evidence, *own[::2]))
    extra = bends(evidence, mains, errors[:, None], len(errors))
    fit = _shrunken(evidence, power, mains.joined(extra) if extra else mains)
    if wishes.trees is not False:
        basis = fit.basis.with_trees(
            evidence, fit.coefficients, fit.errors, _TREE_FACTOR, bool(wishes.trees)
        )
        fit = _refitted(evidence, power, basis) if basis.trees else fit
    return NumberForm(fit.basis, _best_noise(evidence, fit, wishes))


def _powers(evidence: Evidence) -> Iterator[tuple[Power, Selection, Floats]]:
    """Each power that suits the column, with its main effects and their errors."""
    values, powers = evidence.values, [Power()]
    # A power would win by stretching one common value, and not by fitting better.
    if np.unique(values, return_counts=True)[1].max() < 0.3 * len(values):
        own = evidence.target.holding(values)
        if logarithm := logarithm_of(own):
            powers += [logarithm, *filter(None, [Power.of(own, 0.5)])]
    for power in powers:
        mains = main_effects(evidence, prefers_logarithms=power.exponent == 0)
        yield power, mains, _shrunken(evidence, power, mains).errors


def _loss(evidence: Evidence, power: Power, errors: Floats) -> float:
    """Minus the log-likelihood of a row, which lets errors on different scales be compared."""
    size = np.sqrt(np.abs(errors).mean() * errors.std())
    loss = np.log(size + 1e-12) - power.log_slope(evidence.values)
    return float(loss + (power.exponent != 1) * (_SMALLEST_GAIN + 2 / len(errors)))


def _shrunken(evidence: Evidence, power: Power, selection: Selection) -> _Fit:
    matrix = selection.terms.matrix(evidence.cells, spare=1)
    matrix[:, -1] = power.forward(evidence.values)
    penalties, kept = least_squares_penalties(selection, matrix.T @ matrix)
    terms = selection.terms.scaled(penalties**-0.5).only(kept)
    return _refitted(evidence, power, Basis(evidence.features, terms))


def _refitted(evidence: Evidence, power: Power, basis: Basis) -> _Fit:
    matrix, response = (
        basis.expanded(evidence.cells, evidence.folds),
        power.forward(evidence.values),
    )
    gram = matrix.T @ matrix + np.diag(np.arange(matrix.shape[1]) > 0)
    units = gram.diagonal() ** -0.5
    inverse = np.linalg.inv(gram * np.outer(units, units)) * np.outer(units, units)
    coefficients = inverse @ (response @ matrix)
    leverages = np.minimum(np.einsum("ij,ij->i", matrix @ inverse, matrix), 0.9)
    return _Fit(basis, power, coefficients, (response - matrix @ coefficients) / (1 - leverages))


def _best_noise(evidence: Evidence, fit: _Fit, wishes: Wishes) -> NearRows:
    """By a trial on the rows' own values, weighted toward rows like those with gaps."""
    values, rows = evidence.values, len(evidence.rows)
    response = fit.power.forward(values)
    distinct, counts = np.unique(values, return_counts=True)
    is_few = 1 < len(distinct) <= min(_MOST_SUPPORT, rows / 4)
    usual = NearRows(fit.power, float(response.max()), rows**-0.3)
    usual = replace(usual, support=distinct) if is_few else usual
    scores = response - fit.errors
    entrants = [] if wishes.copies else [usual, replace(usual, share=rows**-0.5)]
    if wishes.is_rough and entrants:
        return usual
    import os
    is_lumpy = is_few or counts @ counts >= float(os.environ.get("LU",3)) * rows
    copying = replace(usual, share=6 / rows, copies=True, support=None)
    if wishes.copies or (wishes.copies is None and is_lumpy):
        wider = replace(copying, share=3 * rows ** (-2 / 3))
        K,R=eval(os.environ.get("K","(100,30)"))
        tried = wider, copying, replace(copying, share=K / rows, rivals=R)
        entrants += (own for own in tried if not _is_biased(evidence, fit, scores, own))
    entrants = entrants or [copying]
    if len(entrants) == 1:
        return entrants[0]
    tried = evenly_spaced(rows, _TRIED_ROWS)
    losses = [_crps(evidence, scores, near, tried) * evidence.weights[tried] for near in entrants]
    best = min(losses, key=np.mean)
    # The earlier ones draw on more donors, so a tie goes to them.
    return next(
        near
        for near, own in zip(entrants, losses, strict=True)
        if (own - best).mean() <= max((own - best).std() / len(best) ** 0.5, _SMALLEST_GAIN * best.mean())
    )


def _is_biased(evidence: Evidence, fit: _Fit, scores: Floats, near: NearRows) -> bool:
    """Whether the real gaps' donors would lie to one side of them, as they do at a range's end."""
    if not len(gaps := evidence.gaps):
        return False
    rows, target = np.resize(np.arange(len(gaps)), max(len(gaps), 600)), evidence.target
    wants = (fit.basis.expanded(gaps, None) @ fit.coefficients)[rows]
    columns = np.arange(len(evidence.features.columns))
    offered = Scored(scores, evidence.cells, np.arange(len(scores)), columns)
    noise = StreamNoise(evidence.rng, len(rows))
    offers = scores[near.chosen(offered, Scored(wants, gaps, rows, columns), noise)]
    lowest = fit.power.forward(np.array([target.low]))[0]
    misses = fit.power.backward(offers) - fit.power.backward(np.maximum(wants, lowest))
    error = evidence.values.std() / np.sqrt(len(target.values))
    return bool(abs(misses.mean()) * target.mask.mean() > _TOLERATED_BIAS * error)


def _crps(evidence: Evidence, scores: Floats, near: NearRows, tried: Ints) -> Floats:
    """Of the tried rows. Each takes its donors from the other half of the rows."""
    found, is_odd = np.zeros(len(tried)), evidence.folds % 2 == 1
    columns = np.arange(len(evidence.features.columns))
    for is_donor in (is_odd, ~is_odd) if 0 < is_odd.sum() < len(is_odd) else ():
        own = ~is_donor[tried]
        offered, wanting = (
            Scored(scores[rows], evidence.cells, rows, columns)
            for rows in (np.flatnonzero(is_donor), np.repeat(tried[own], _TRIED_DRAWS))
        )
        noise = StreamNoise(evidence.rng, len(wanting.rows))
        draw = near.draw(evidence.target, evidence.rows[is_donor], offered, wanting, noise)
        truth = evidence.values[tried[own]]
        found[own] = fair_score(draw.values.reshape(-1, _TRIED_DRAWS), truth, False)
    return found
