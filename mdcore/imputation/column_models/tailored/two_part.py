"""A number that is often one value, as spending is often 0 (Duan and others 1983)."""

from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.imputation.column_models.column_model import (
    Donors,
    FittedColumn,
    Recipients,
    Statistics,
)
from mdcore.imputation.column_models.tailored.evidence import Evidence
from mdcore.imputation.column_models.tailored.form import Form, Observed, Wishes
from mdcore.imputation.column_models.tailored.level_form import (
    FittedLevels,
    LevelForm,
    choose_levels,
)
from mdcore.imputation.column_models.tailored.number_choice import choose_number
from mdcore.imputation.column_models.tailored.number_form import FittedNumber, NumberForm
from mdcore.numeric.arrays import Floats, Ints

_SMALLEST_MASS = 0.08
_FEWEST_ROWS = 15  # In each part.
_FEWEST_VALUES = 8


@dataclass(frozen=True)
class TwoPartForm(Form, tag="two-part form"):
    whether: LevelForm  # Whether a row has the common value.
    amount: NumberForm  # What it has if not.

    @property
    def name(self) -> str:
        return "two_part"

    def fit(
        self, observed: Observed, rng: np.random.Generator, is_drawn: bool = True
    ) -> "FittedTwoParts":
        # A sample of the rows must not leave the amount without any.
        others = self.amount.own_rows(observed)
        if len(others.rows) < _FEWEST_ROWS:
            others = replace(observed, rows=observed.variable.observed)
        return _both(
            self.whether.fit(observed, rng, is_drawn), self.amount.fit(others, rng, is_drawn)
        )

    def statistics(self, observed: Observed, current: FittedColumn | None) -> Statistics:
        own = current.whether if isinstance(current, FittedTwoParts) else None
        return *self.amount.statistics(observed, None), *self.whether.statistics(observed, own)

    def from_statistics(self, totals: Statistics, rng: np.random.Generator) -> "FittedTwoParts":
        return _both(
            self.whether.from_statistics(totals[1:], rng),
            self.amount.from_statistics(totals[:1], rng),
        )


def _both(whether: FittedLevels, amount: FittedNumber) -> "FittedTwoParts":
    return FittedTwoParts(amount.predictors, whether, amount, residual=amount.residual)


@dataclass(frozen=True)
class FittedTwoParts(FittedColumn, tag="two parts"):
    whether: FittedLevels
    amount: FittedNumber

    @property
    def form(self) -> TwoPartForm:
        return TwoPartForm(self.whether.form, self.amount.form)

    def with_donors(
        self, variable: Variable, matrix: Floats, folds: Ints, rng: np.random.Generator
    ) -> "FittedTwoParts":
        return replace(self, amount=self.amount.with_donors(variable, matrix, folds, rng))

    def draw(self, recipients: Recipients, donors: Donors) -> Draw:
        is_common = recipients.noise.uniform() < self.whether.shares(recipients)[1]
        draw, common = self.amount.draw(recipients, donors), self.amount.form.left_out
        # Naming a row that holds the common value keeps it exact, to the last digit.
        holders = np.flatnonzero(donors.variable.values == common)
        rows = -1 if draw.donors is None else draw.donors
        rows = np.where(is_common, holders[0] if len(holders) else -1, rows)
        return Draw(np.where(is_common, common, draw.values), rows)

    def expected(self, recipients: Recipients, donors: Donors) -> Floats:
        share = self.whether.shares(recipients)[1][:, None]
        amounts = self.amount.expected(recipients, donors)
        return np.asarray(share * self.amount.form.left_out + (1 - share) * amounts)


def choose_two_parts(evidence: Evidence, wishes: Wishes) -> TwoPartForm | None:
    """None unless one value stands out from a column of many."""
    distinct, counts = np.unique(evidence.values, return_counts=True)
    order, rows = np.argsort(-counts, kind="stable"), len(evidence.rows)
    most, common = counts[order[0]], float(distinct[order[0]])
    if wishes.point_mass is False or min(most, rows - most) < _FEWEST_ROWS:
        if wishes.point_mass:
            name = evidence.target.name
            evidence.events.note(
                "two_part_unused",
                f"{name} has too few rows with its commonest value, or too few without it, for a "
                "model in two parts. One part serves for all its values.",
                name,
            )
        return None
    stands_out = order[0] == 0 or most >= 2 * counts[order[1]]
    if not wishes.point_mass and not (
        stands_out and most >= _SMALLEST_MASS * rows and len(distinct) >= _FEWEST_VALUES
    ):
        return None
    amount = choose_number(evidence.only(evidence.values != common), wishes)
    whether = choose_levels(evidence, np.array([np.nan, common]), wishes)
    return TwoPartForm(whether, replace(amount, left_out=common))
