"""A number: a ridge regression on a basis, and noise from rows with like predictions."""

from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.imputation.column_models.column_model import (
    Donors,
    FittedColumn,
    Recipients,
    Statistics,
    ridge_regression,
)
from mdcore.imputation.column_models.tailored.basis import Basis
from mdcore.imputation.column_models.tailored.evidence import fitted_rows
from mdcore.imputation.column_models.tailored.form import Form, Observed
from mdcore.imputation.column_models.tailored.near_rows import NearRows, Scored
from mdcore.imputation.column_models.tailored.spread import Spread
from mdcore.numeric.arrays import Floats, Ints
from mdcore.numeric.linalg import products

# As shares of the range of the donors' predictions. The second is for a whole range of a predictor.
_ROOM, _ROOM_BEYOND = 0.1, 4.0


@dataclass(frozen=True)
class NumberForm(Form, tag="number form"):
    basis: Basis
    near: NearRows
    spread: Spread | None = None
    left_out: float = np.nan  # A value that another part of the model gives.

    @property
    def name(self) -> str:
        return "matched" if self.near.copies else "boosted" if self.basis.trees else "spline"

    def own_rows(self, observed: Observed) -> Observed:
        return replace(observed, rows=observed.rows[observed.values != self.left_out])

    def _matrix(self, observed: Observed) -> tuple[Floats, Floats | None]:
        """With the response as its last column. Also the scales of the rows' noise."""
        matrix, scales = self.expanded(*observed.inputs, spare=1)
        matrix[:, -1] = self.near.power.forward(observed.values)
        return matrix, scales

    def expanded(
        self, rows: Floats, folds: Ints | None, spare: int = 0
    ) -> tuple[Floats, Floats | None]:
        cells = self.basis.features.of(rows)
        scales = self.spread.of(cells) if self.spread else None
        return self.basis.expanded(cells, folds, spare), scales

    def fit(
        self, observed: Observed, rng: np.random.Generator, is_drawn: bool = True
    ) -> "FittedNumber":
        matrix, scales = self._matrix(observed := self.own_rows(observed))
        fitted = self._solved(matrix.T @ matrix, rng if is_drawn else None)
        scores = products(matrix, np.append(fitted.coefficients, 0), by_row=True)
        return fitted.with_pool(observed.rows, scores, scales, rng if is_drawn else None)

    def statistics(self, observed: Observed, current: FittedColumn | None) -> Statistics:
        matrix = self._matrix(self.own_rows(observed))[0]
        return (matrix.T @ matrix,)

    def from_statistics(self, totals: Statistics, rng: np.random.Generator) -> "FittedNumber":
        return self._solved(totals[0], rng)

    def _solved(self, gram: Floats, rng: np.random.Generator | None) -> "FittedNumber":
        fit, rows = ridge_regression(gram, 1.0), gram[0, 0]
        # Under a proper prior the coefficients use up no degrees of freedom.
        drawn = fit.draw(rng, rows + fit.kept.sum() - 1)[0] if rng else fit.coefficients
        columns = self.basis.features.columns
        return FittedNumber(columns, self, drawn, residual=fit.residual_squares / max(rows, 1))


@dataclass(frozen=True)
class FittedNumber(FittedColumn, tag="tailored number"):
    form: NumberForm
    coefficients: Floats
    donors: Ints | None = None  # None until a partition has given its own.
    scores: Floats | None = None
    scales: Floats | None = None

    def with_pool(
        self, rows: Ints, scores: Floats, scales: Floats | None, rng: np.random.Generator | None
    ) -> "FittedNumber":
        """The donors are resampled, so that the imputations differ by their chance errors too."""
        picks = rng.integers(len(rows), size=len(rows)) if rng else np.arange(len(rows))
        scales = None if scales is None else scales[picks].astype(np.float32)
        return replace(
            self, donors=rows[picks].astype(np.int32), scores=scores[picks], scales=scales
        )

    def with_donors(
        self, variable: Variable, matrix: Floats, folds: Ints, rng: np.random.Generator
    ) -> "FittedNumber":
        anyone = Observed(variable, matrix, folds, fitted_rows(variable, rng))
        own = self.form.own_rows(anyone)
        own = own if len(own.rows) else anyone
        return self.with_pool(own.rows, *self._predict(*own.inputs), rng)

    def _predict(self, rows: Floats, folds: Ints | None) -> tuple[Floats, Floats | None]:
        matrix, scales = self.form.expanded(rows, folds)
        return products(matrix, self.coefficients, by_row=True), scales

    def _wants(self, recipients: Recipients, scores: Floats) -> Scored:
        """Predictions pass the donors' only as far as a row's observed cells pass theirs.

        Without this, two gaps of a row could push each other further out in every sweep.
        """
        wants, scales = self._predict(recipients.rows, recipients.folds)
        lowest, highest, room = scores.min(), scores.max(), self._room(recipients)
        reach = (highest - lowest) * (_ROOM + room)
        wants, rows = np.clip(wants, lowest - reach, highest + reach), np.arange(len(wants))
        return Scored(wants, recipients.rows, rows, self.predictors, scales, room)

    def _room(self, recipients: Recipients) -> Floats:
        columns, terms = self.predictors, self.form.basis.terms
        cells = recipients.rows.take(columns, axis=1)
        low, high, room = (
            terms.low[: len(columns)],
            terms.high[: len(columns)],
            np.zeros(len(cells)),
        )
        if len(rows := np.flatnonzero(((cells < low) | (cells > high)).any(axis=1))):
            beyond = np.abs(cells[rows] - np.clip(cells[rows], low, high))
            beyond *= recipients.is_observed(rows)[:, columns] & (high > low)
            room[rows] = _ROOM_BEYOND * (beyond / np.maximum(high - low, 1e-12)).max(axis=1)
        return room

    def _offered(self, donors: Donors) -> Scored:
        assert self.donors is not None
        assert self.scores is not None
        return Scored(self.scores, donors.matrix, self.donors, self.predictors, self.scales)

    def draw(self, recipients: Recipients, donors: Donors) -> Draw:
        offered = self._offered(donors)
        wanting = self._wants(recipients, offered.scores)
        return self.form.near.draw(
            donors.variable, offered.rows, offered, wanting, recipients.noise
        )

    def expected(self, recipients: Recipients, donors: Donors) -> Floats:
        offered = self._offered(donors)
        wanting = self._wants(recipients, offered.scores)
        return self.form.near.means(donors.variable, offered, wanting)[:, None]
