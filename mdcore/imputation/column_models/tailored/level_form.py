"""A category: a multinomial regression on a basis."""

from dataclasses import dataclass, field, replace

import numpy as np

from mdcore.data.variables import Draw
from mdcore.estimation.multinomial import (
    SLOPE_PRECISION,
    Mode,
    draw_levels,
    fit_multinomial,
    information,
    likelihood,
    mode_of_quadratic,
    probabilities,
)
from mdcore.imputation.column_models.column_model import (
    Donors,
    FittedColumn,
    Recipients,
    Statistics,
)
from mdcore.imputation.column_models.tailored.basis import Basis
from mdcore.imputation.column_models.tailored.evidence import Evidence
from mdcore.imputation.column_models.tailored.form import Form, Observed, Wishes
from mdcore.imputation.column_models.tailored.shrinkage import (
    heaviest_penalties,
    in_use,
    updated_penalties,
)
from mdcore.imputation.column_models.tailored.term_search import Selection, bends, main_effects
from mdcore.imputation.storable import NOT_STORED
from mdcore.numeric.arrays import Floats, Ints, evenly_spaced
from mdcore.numeric.linalg import inverse_diagonal

_MOST_PARAMETERS = 400
_MOST_BOOSTED_LEVELS = 8
_TREE_FACTOR = 3.0  # A share moves at most a quarter as fast as its log odds.
_LIGHTEST_PENALTY = 0.02
_LEVELLING_STEPS = 8
_ROWS_PER_EVENT = 3
_STUDY_WORK = 400_000_000  # Multiplications to spend on one curvature matrix.
_FEWEST_STUDIED_ROWS = 3000


@dataclass(frozen=True)
class LevelForm(Form, tag="level form"):
    basis: Basis
    values: Floats  # The first is the baseline, and also stands for any that is not listed.
    start: Floats  # The coefficients on the rows that the form was chosen on.
    # The curvature there. It changes little with the other columns' fills, and is costly.
    root: Floats | None = field(default=None, metadata=NOT_STORED)
    rows: int = field(default=0, metadata=NOT_STORED)

    @property
    def name(self) -> str:
        return "boosted" if self.basis.trees else "spline"

    def codes(self, values: Floats) -> Ints:
        order = np.argsort(self.values[1:]) + 1
        found = order[np.minimum(np.searchsorted(self.values[order], values), len(order) - 1)]
        return np.where(self.values[found] == values, found, 0)

    def fit(
        self, observed: Observed, rng: np.random.Generator, is_drawn: bool = True
    ) -> "FittedLevels":
        matrix, codes = self.basis.matrix(*observed.inputs), self.codes(observed.values)
        root = None if self.root is None else self.root * np.sqrt(len(codes) / self.rows)
        some = _studied(len(codes), self.start.size)
        mode = fit_multinomial(
            matrix,
            codes,
            len(self.values),
            start=self.start,
            rough_root=root,
            curvature_from=(matrix[some], np.full(len(some), len(codes) / len(some))),
        )
        fitted = self._fitted(mode, rng if is_drawn else None)
        sample = matrix[evenly_spaced(len(matrix), _FEWEST_STUDIED_ROWS)]
        return replace(fitted, drawn=_levelled(fitted.drawn, mode.parameters, sample))

    def statistics(self, observed: Observed, current: FittedColumn | None) -> Statistics:
        """The log-likelihood as a quadratic around some β: its information I, and Iβ + score."""
        matrix, codes = self.basis.matrix(*observed.inputs), self.codes(observed.values)
        around = current.mode if isinstance(current, FittedLevels) else None
        around, weights = self.start if around is None else around, np.ones(len(codes))
        some = _studied(len(codes), around.size)
        curvature = information(
            matrix[some], weights[some] * len(codes) / max(len(some), 1), around
        )
        score = likelihood(matrix, codes, weights, around)[1]
        return curvature, curvature @ around.ravel() + score.ravel()

    def from_statistics(self, totals: Statistics, rng: np.random.Generator) -> "FittedLevels":
        return self._fitted(mode_of_quadratic(totals[0], totals[1], self.start.shape[1]), rng)

    def _fitted(self, mode: Mode, rng: np.random.Generator | None) -> "FittedLevels":
        drawn = mode.draw(rng) if rng else mode.parameters
        return FittedLevels(self.basis.features.columns, self, drawn, mode.parameters)


@dataclass(frozen=True)
class FittedLevels(FittedColumn, tag="tailored levels"):
    form: LevelForm
    drawn: Floats
    mode: Floats | None = field(default=None, metadata=NOT_STORED)

    def shares(self, recipients: Recipients) -> Floats:
        """Levels × rows."""
        return probabilities(self.form.basis.matrix(recipients.rows, recipients.folds), self.drawn)

    def draw(self, recipients: Recipients, donors: Donors) -> Draw:
        return Draw(self.form.values[draw_levels(recipients.noise, self.shares(recipients))])

    def expected(self, recipients: Recipients, donors: Donors) -> Floats:
        shares = np.zeros((len(recipients.rows), donors.variable.levels))
        shares[:, self.form.values.astype(np.int64)] = self.shares(recipients).T
        return shares


def _levelled(drawn: Floats, mode: Floats, matrix: Floats) -> Floats:
    """The draw, with intercepts that move each level's total no more than to first order.

    The normal approximation lets noise in the slopes make a rare level far too common.
    """
    shares = probabilities(matrix, mode)
    moves = np.vstack([np.zeros(len(matrix)), (drawn - mode) @ matrix.T])
    moves -= (shares * moves).sum(axis=0)
    totals = shares.sum(axis=1) + 1e-9
    wanted = totals * np.exp(np.clip((shares * moves).sum(axis=1) / totals, -5, 5))
    shares, odds = probabilities(matrix, drawn), np.ones(len(totals))
    for _ in range(_LEVELLING_STEPS):
        odds = wanted / (shares @ (1 / (odds @ shares)) + 1e-9)
    levelled = drawn.copy()
    levelled[:, 0] += np.log(odds[1:] / odds[0])
    return levelled


def _studied(rows: int, parameters: int) -> Ints:
    return evenly_spaced(rows, max(_STUDY_WORK // parameters**2, _FEWEST_STUDIED_ROWS))


def choose_levels(evidence: Evidence, values: Floats, wishes: Wishes) -> LevelForm:
    """`values` are as in `LevelForm`."""
    mains = main_effects(evidence, prefers_logarithms=False)
    form = LevelForm(Basis(evidence.features, mains.terms), values, np.zeros(0))
    codes, others = form.codes(evidence.values), len(values) - 1
    form, penalties = _shrunken(evidence, form, codes, mains, np.ones(len(mains.terms)))
    # A rare level says as little as a small table.
    rows = min(len(codes), _ROWS_PER_EVENT * int(np.count_nonzero(codes)))
    room = min(_MOST_PARAMETERS, rows // _ROWS_PER_EVENT // 3) // others - len(mains.terms) // 2
    if extra := bends(evidence, mains, _errors(evidence, form, codes).T, rows, room):
        penalties = np.append(penalties, np.full(len(extra.terms), 4.0))
        form = _shrunken(evidence, form, codes, mains.joined(extra), penalties)[0]
    if wishes.trees is False or (len(values) > _MOST_BOOSTED_LEVELS and not wishes.trees):
        return form
    basis, errors = form.basis, _errors(evidence, form, codes)
    for own, left in zip(form.start[:_MOST_BOOSTED_LEVELS], errors, strict=False):
        basis = basis.with_trees(evidence, own, left, _TREE_FACTOR, bool(wishes.trees))
    if not basis.trees:
        return form
    start = np.pad(form.start, [(0, 0), (0, len(basis.trees))])
    return _at_mode(evidence, replace(form, basis=basis), codes, start)


def _errors(evidence: Evidence, form: LevelForm, codes: Ints) -> Floats:
    """Levels × rows, without the baseline."""
    shares = probabilities(form.basis.expanded(evidence.cells, evidence.folds), form.start)
    return np.asarray((codes == np.arange(len(shares))[:, None]) - shares)[1:]


def _at_mode(evidence: Evidence, form: LevelForm, codes: Ints, start: Floats | None) -> LevelForm:
    matrix, rows = form.basis.expanded(evidence.cells, evidence.folds), len(codes)
    some = _studied(rows, matrix.shape[1] * (len(form.values) - 1))
    sample = matrix[some], np.full(len(some), rows / len(some))
    mode = fit_multinomial(matrix, codes, len(form.values), start=start, curvature_from=sample)
    return replace(form, start=mode.parameters, root=mode.root, rows=rows)


def _shrunken(
    evidence: Evidence, form: LevelForm, codes: Ints, selection: Selection, penalties: Floats
) -> tuple[LevelForm, Floats]:
    """The form with these terms, and their penalties after two updates."""
    others, kept = len(form.values) - 1, np.ones(len(penalties), dtype=bool)
    spreads = selection.terms.matrix(evidence.cells)[:, 1:].var(axis=0)
    rarest = np.bincount(codes)[1:].mean()
    heaviest = heaviest_penalties(selection, spreads * rarest / 2, min(len(codes), 3 * rarest))
    coefficients = None  # Of the terms as they are, before they are scaled.
    for is_last in (False, False, True):
        factors = np.append(1, np.sqrt(SLOPE_PRECISION / penalties))
        basis = Basis(evidence.features, selection.terms.scaled(factors[1:]).only(kept))
        start = None if coefficients is None else (coefficients / factors)[:, np.append(True, kept)]
        form = _at_mode(evidence, replace(form, basis=basis), codes, start)
        if is_last:
            break
        assert form.root is not None
        coefficients, variances = form.start * factors, inverse_diagonal(form.root)
        freedom = (1 - SLOPE_PRECISION * variances.reshape(others, -1)[:, 1:]).sum(axis=0)
        squares = (coefficients[:, 1:] ** 2).sum(axis=0)
        penalties = updated_penalties(selection, np.maximum(freedom, 1e-9), squares)
        penalties = np.maximum(np.minimum(penalties, heaviest), _LIGHTEST_PENALTY)
        kept = kept if start is None else in_use(selection, freedom)
    return form, penalties
