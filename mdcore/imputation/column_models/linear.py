"""Normal linear regression."""

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog
from mdcore.imputation.column_models.visit import Step
from mdcore.numeric.arrays import bootstrap_counts
from mdcore.numeric.truncated import truncated_normal


def bayesian_linear(step: Step) -> Draw:
    """Rubin (1987).

    1. Draw σ and β from their posterior, given the rows that observe the column.
    2. Draw each fill from N(xβ, σ²), inside the column's bounds.
    """
    if not step.is_shared:
        drawn, sigma = step.regress_own_column().draw(step.rng, len(step.variable.observed))
        step.memory.update(drawn=drawn, sigma=np.array(sigma))
    return _around(step)


def bootstrap_linear(step: Step) -> Draw:
    """van Buuren (2018).

    1. Estimate β and σ by least squares on a resample of the rows that observe the column.
    2. Draw each fill from N(xβ, σ²), inside the column's bounds.
    """
    if not step.is_shared:
        variable = step.variable
        weights = bootstrap_counts(step.rng, len(variable.observed))
        fit = step.regress(variable.values[variable.observed], weights)
        sigma = np.sqrt(fit.residual_squares / max(len(weights) - int(fit.kept.sum()), 1))
        step.memory.update(drawn=fit.coefficients, sigma=np.array(sigma))
    return _around(step)


def _around(step: Step) -> Draw:
    variable, sigma = step.variable, float(step.memory["sigma"])
    means = step.recipients @ step.widen(step.memory["drawn"])
    values = means + sigma * step.rng.standard_normal(len(means))
    outside = np.flatnonzero((values < variable.low) | (values > variable.high))
    if len(outside):
        values[outside] = truncated_normal(
            step.rng, means[outside], sigma, variable.low, variable.high
        )
        note_redrawn(variable, step.events)
    return Draw(values)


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
