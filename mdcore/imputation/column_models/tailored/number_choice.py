"""Choosing a number's form: its power, its terms, its trees and its noise."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mdcore.imputation.column_models.powers import Power
from mdcore.imputation.column_models.tailored.basis import Basis, TreeTerm
from mdcore.imputation.column_models.tailored.evidence import Evidence, logarithm_of
from mdcore.imputation.column_models.tailored.form import Wishes
from mdcore.imputation.column_models.tailored.noise_choice import choose_noise
from mdcore.imputation.column_models.tailored.number_form import NumberForm
from mdcore.imputation.column_models.tailored.ridge_fit import RidgeFit
from mdcore.imputation.column_models.tailored.shrinkage import least_squares_penalties
from mdcore.imputation.column_models.tailored.spread import Spread
from mdcore.imputation.column_models.tailored.term_search import Selection, bends, main_effects
from mdcore.numeric.arrays import Floats

_TREE_FACTOR = 30.0  # So large that the ridge leaves the trees' coefficient alone.
_SMALLEST_GAIN = 0.01
_MUCH_BETTER, _AS_GOOD = 0.97, 1.15  # Ratios of errors.


def choose_number(evidence: Evidence, wishes: Wishes) -> NumberForm:
    power, mains, errors = min(_powers(evidence), key=lambda own: _loss(evidence, *own[::2]))
    extra = bends(evidence, mains, errors[:, None], len(errors))
    selection = mains.joined(extra) if extra else mains
    fit = _shrunken(evidence, power, selection)
    if wishes.trees is not False:
        fit = _with_trees(evidence, fit, selection, must=bool(wishes.trees))
    near = choose_noise(evidence, fit, wishes)
    return NumberForm(fit.basis, near, None if near.copies else Spread.learnt(evidence, fit.errors))


def _with_trees(evidence: Evidence, fit: RidgeFit, selection: Selection, must: bool) -> RidgeFit:
    """Trees on the errors soon show whether there is more to find.

    Where there is much, as in a table of repeated recipes, trees on the values themselves may do
    better. They also stay put where a row's other fills make the terms stray.
    """
    basis = fit.basis.with_trees(evidence, fit.coefficients, fit.errors, _TREE_FACTOR, must)
    if not basis.trees:
        return fit
    mended = RidgeFit.of(evidence, fit.power, basis)
    if mended.errors.std() > _MUCH_BETTER * fit.errors.std():
        return mended
    response = fit.power.forward(evidence.values)
    trees = fit.basis.with_trees(evidence, np.zeros(0), response, _TREE_FACTOR, must=True).trees
    own = _shrunken(evidence, fit.power, selection, trees)
    is_as_good = np.abs(own.errors).mean() < _AS_GOOD * np.abs(mended.errors).mean()
    return own if trees and is_as_good and _agree_on_the_gaps(evidence, own, mended) else mended


def _agree_on_the_gaps(evidence: Evidence, first: RidgeFit, second: RidgeFit) -> bool:
    """Trees on the values go flat where the gaps lie beyond the rows, and no row can show that."""
    if not len(evidence.gaps):
        return True
    one, other = (
        own.basis.expanded(evidence.gaps, None) @ own.coefficients for own in (first, second)
    )
    chance = 3 * second.errors.std() * np.sqrt(1 / len(one) + 1 / len(second.errors))
    return bool(abs((one - other).mean()) < chance)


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


def _shrunken(
    evidence: Evidence, power: Power, selection: Selection, trees: Sequence[TreeTerm] = ()
) -> RidgeFit:
    basis = Basis(evidence.features, selection.terms, trees)
    matrix = basis.expanded(evidence.cells, evidence.folds, spare=1)
    matrix[:, -1] = power.forward(evidence.values)
    # What the trees explain is taken out first, as the intercept is.
    given = np.r_[0, 1 + len(selection.terms) : matrix.shape[1] - 1]
    penalties, kept = least_squares_penalties(selection, matrix.T @ matrix, given)
    terms = selection.terms.scaled(penalties**-0.5).only(kept)
    return RidgeFit.of(evidence, power, replace(basis, terms=terms))
