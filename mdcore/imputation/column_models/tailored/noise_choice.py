"""Choosing a number's noise: a near row's error or its value, and how near that row must be."""

from dataclasses import replace

import numpy as np

from mdcore.imputation.column_models.tailored.evidence import Evidence
from mdcore.imputation.column_models.tailored.form import Wishes
from mdcore.imputation.column_models.tailored.near_rows import NearRows, Scored
from mdcore.imputation.column_models.tailored.ridge_fit import RidgeFit
from mdcore.imputation.column_models.value_range import ValueRange
from mdcore.imputation.holdout.scores import fair_score
from mdcore.numeric.arrays import Bools, Floats, Ints, evenly_spaced
from mdcore.numeric.noise import StreamNoise

_MOST_SUPPORT = 200
_REPEATS = 3  # If a row shares its value with so many, copying one may be better than adding noise.
_CLOSEST = 6
_RIVALS, _RIVALS_AMONG = 40, 150
_TRIED_ROWS, _TRIED_DRAWS = 1500, 5
_SMALLEST_GAIN = 0.01
# Copies may move the column's mean by this many standard errors.
_TOLERATED_BIAS = 0.3


def choose_noise(evidence: Evidence, fit: RidgeFit, wishes: Wishes) -> NearRows:
    """By a trial on the rows' own values, weighted toward rows like those with gaps."""
    entrants, is_odd = _entrants(evidence, fit, wishes), evidence.folds % 2 == 1
    if len(entrants) == 1 or is_odd.all() or not is_odd.any():
        return entrants[0]
    tried = evenly_spaced(len(is_odd), _TRIED_ROWS)
    halves = [(fit.scores(half), half, tried[~half[tried]]) for half in (is_odd, ~is_odd)]
    losses = [np.concatenate([_crps(evidence, own, *half) for half in halves]) for own in entrants]
    best = min(losses, key=np.mean)

    def is_level(own: Floats) -> bool:
        error = (own - best).std() / np.sqrt(len(best))
        return bool((own - best).mean() <= max(error, _SMALLEST_GAIN * best.mean()))

    return next(near for near, own in zip(entrants, losses, strict=True) if is_level(own))


def _entrants(evidence: Evidence, fit: RidgeFit, wishes: Wishes) -> list[NearRows]:
    """The earlier ones draw on more donors, so a tie goes to them."""
    rows, (distinct, counts) = len(evidence.rows), np.unique(evidence.values, return_counts=True)
    is_few = 1 < len(distinct) <= min(_MOST_SUPPORT, rows / 4)
    valid = ValueRange.learnt(evidence.target, fit.power.exponent == 0, evidence.events)
    support = distinct if is_few else None
    usual = NearRows(fit.power, fit.response.max(), valid, rows**-0.3, support=support)
    if wishes.copies is None and counts.max() > rows / 2 and not is_few:
        wishes = replace(wishes, copies=True)  # Added noise would lose the usual value.
    entrants = [] if wishes.copies else [usual, replace(usual, share=rows**-0.5)]
    if wishes.is_rough and entrants:
        return entrants[:1]
    closest = replace(usual, share=_CLOSEST / rows, copies=True, support=None)
    if wishes.copies or (wishes.copies is None and counts @ counts >= _REPEATS * rows):
        likest = replace(closest, share=min(_RIVALS_AMONG / rows, 0.25), rivals=_RIVALS)
        copying = replace(closest, share=3 * rows ** (-2 / 3)), closest, likest
        entrants += (own for own in copying if not _is_biased(evidence, fit, own))
    return entrants or [closest]


def _scored(evidence: Evidence, cells: Floats, scores: Floats, rows: Ints) -> Scored:
    return Scored(scores[rows], cells, rows, np.arange(len(evidence.features.columns)))


def _is_biased(evidence: Evidence, fit: RidgeFit, near: NearRows) -> bool:
    """Whether the real gaps' donors would lie to one side of them, as they do at a range's end."""
    if not len(gaps := evidence.gaps):
        return False
    rows, target = np.resize(np.arange(len(gaps)), max(len(gaps), 400)), evidence.target
    wants, scores = (own @ fit.coefficients for own in (fit.basis.expanded(gaps, None), fit.matrix))
    offered = _scored(evidence, evidence.cells, scores, np.arange(len(scores)))
    noise = StreamNoise(evidence.rng, len(rows))
    offers = scores[near.chosen(offered, _scored(evidence, gaps, wants, rows), noise)]
    lowest = fit.power.forward(np.array([target.low]))[0]
    misses = fit.power.backward(offers) - fit.power.backward(np.maximum(wants[rows], lowest))
    error = evidence.values.std() / np.sqrt(len(target.values))
    return bool(abs(misses.mean()) * target.mask.mean() > _TOLERATED_BIAS * error)


def _crps(
    evidence: Evidence, near: NearRows, scores: Floats, is_donor: Bools, tried: Ints
) -> Floats:
    """Of the tried rows, times their weights. The scores come from the donors alone."""
    offered, wanting = (
        _scored(evidence, evidence.cells, scores, rows)
        for rows in (np.flatnonzero(is_donor), np.repeat(tried, _TRIED_DRAWS))
    )
    noise = StreamNoise(evidence.rng, len(wanting.rows))
    draw = near.draw(evidence.target, evidence.rows[is_donor], offered, wanting, noise)
    found = fair_score(draw.values.reshape(-1, _TRIED_DRAWS), evidence.values[tried], False)
    return found * evidence.weights[tried]
