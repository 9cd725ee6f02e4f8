"""Normal linear regression."""

from dataclasses import dataclass

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog
from mdcore.imputation.column_models.column_model import (
    CompletedPartition,
    Donors,
    FittedColumn,
    MergingModel,
    Recipients,
    Statistics,
    TrainingRows,
    ridge_regression,
)
from mdcore.imputation.column_models.visit import Visit
from mdcore.imputation.traits import ModelTraits
from mdcore.numeric.arrays import Floats, bootstrap_counts
from mdcore.numeric.linalg import products
from mdcore.numeric.truncated import truncated_normal
from mdcore.options import ImputeOptions


@dataclass(frozen=True)
class FittedLinear(FittedColumn, tag="linear"):
    coefficients: Floats
    sigma: float

    def draw(self, recipients: Recipients, donors: Donors) -> Draw:
        """From N(xβ, σ²), inside the column's bounds."""
        variable, rows, noise = donors.variable, recipients.rows, recipients.noise
        means = products(rows, self.widened(self.coefficients, rows.shape[1]), noise.is_by_row)
        values = means + self.sigma * noise.normal()
        outside = np.flatnonzero((values < variable.low) | (values > variable.high))
        if len(outside):
            values[outside] = truncated_normal(
                noise.of(outside), means[outside], self.sigma, variable.low, variable.high
            )
            note_redrawn(variable, recipients.events)
        return Draw(values)

    def expected(self, recipients: Recipients, donors: Donors) -> Floats:
        rows, variable = recipients.rows, donors.variable
        means = products(rows, self.widened(self.coefficients, rows.shape[1]), by_row=True)
        return np.clip(means, variable.low, variable.high)[:, None]


class LeastSquaresModel(MergingModel):
    """For a number, such a model needs only cross-products, and they add up over partitions."""

    def merges(self, visit: Visit) -> bool:
        return not visit.variable.is_category

    def statistics(
        self,
        visit: Visit,
        partition: CompletedPartition,
        current: FittedColumn | None,
        rng: np.random.Generator,
    ) -> Statistics:
        variable, matrix = visit.variable, partition.matrix
        gaps = matrix[variable.missing[variable.missing < len(matrix)]]
        used = np.append(visit.predictors, partition.design.spans[variable.name].start)
        return ((partition.gram - gaps.T @ gaps)[np.ix_(used, used)],)

    def from_statistics(
        self, visit: Visit, totals: Statistics, options: ImputeOptions, rng: np.random.Generator
    ) -> FittedColumn:
        (gram,) = totals
        fit = ridge_regression(gram, visit.ridge)
        return self.with_parameters(visit, fit.coefficients, *fit.draw(rng, gram[0, 0]), options)

    def with_parameters(
        self, visit: Visit, estimate: Floats, drawn: Floats, sigma: float, options: ImputeOptions
    ) -> FittedColumn:
        """From the least-squares coefficients, and a posterior draw of them and of σ."""
        return FittedLinear(visit.predictors, drawn, sigma)


class BayesianLinear(LeastSquaresModel):
    """Rubin (1987): σ and β come from their posterior, given the rows that observe the column."""

    traits = ModelTraits(selects_predictors=True)
    most_levels = 0

    def fit(self, rows: TrainingRows) -> FittedLinear:
        fit = rows.regress_own_column()
        drawn, sigma = fit.draw(rows.rng, len(rows.variable.observed))
        return FittedLinear(rows.visit.predictors, drawn, sigma, residual=rows.residual_of(fit))


class BootstrapLinear(LeastSquaresModel):
    """van Buuren (2018): β and σ are the least-squares estimates on a resample of those rows."""

    traits = ModelTraits(selects_predictors=True)
    most_levels = 0

    def fit(self, rows: TrainingRows) -> FittedLinear:
        variable = rows.variable
        weights = bootstrap_counts(rows.rng, len(variable.observed))
        fit = rows.regress(variable.values[variable.observed], weights)
        sigma = float(np.sqrt(fit.residual_squares / max(len(weights) - int(fit.kept.sum()), 1)))
        return FittedLinear(
            rows.visit.predictors, fit.coefficients, sigma, residual=rows.residual_of(fit)
        )


def note_redrawn(variable: Variable, events: EventLog) -> None:
    origin = "its min and max"
    if variable.options.min is None:
        origin = "its max, its type's range, and 0 if no observed value is negative"
    events.note(
        "drawn_inside_bounds",
        f"Some fills of {variable.name} fell outside its bounds ({origin}) and were drawn again "
        "inside them. If the column is skewed, `model: pmm` or `transform: log` fits it better.",
        variable.name,
    )
