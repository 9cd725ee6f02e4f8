"""Choosing a method when the user asks for `auto`."""

import numpy as np
import polars as pl

from mdcore.imputation.contract import Choice
from mdcore.numeric.arrays import evenly_spaced
from mdcore.options import ImputeOptions
from mdcore.table.columns import Column, Table


def choose_method(table: Table, options: ImputeOptions) -> Choice:
    if options.method != "auto":
        return Choice(options.method, "It was asked for.")
    modelled = [column for column in table.columns.values() if column.is_modelled]
    gappy = [column for column in modelled if not column.usable.all()]
    if not any(column.is_filled and column.missing.any() for column in table.columns.values()):
        return Choice("mice", "There is nothing to fill, so the method makes no difference.")
    if options.classes or options.order_by or options.deck != "random":
        return Choice("hotdeck", "The options describe a hot deck.")
    if options.margins or options.structural_zeros:
        return Choice("loglinear", "The options describe a log-linear model.")
    if any(c.options.model or c.options.exclude or c.options.predictors is not None for c in gappy):
        return Choice("mice", "The options give columns their own models or predictors.")
    if len(modelled) < 2:
        return Choice(
            "hotdeck", "No other column can predict the gaps, so they take observed values."
        )
    if any(column.role == "category" for column in gappy):
        return Choice("mice", "Categories have gaps, so each column needs a model of its own type.")
    if min(len(column.observed) for column in gappy) >= max(50, 5 * len(modelled)) and all(
        map(_looks_normal, modelled)
    ):
        return Choice("em", "Every column is a roughly normal number, so one normal model fits.")
    return Choice(
        "mice",
        "Not every column is a well-observed, roughly normal number, so gaps take real values "
        "from similar rows.",
    )


def _looks_normal(column: Column) -> bool:
    """Continuous, with a skewness and a kurtosis that are near enough a normal's."""
    if column.role == "category" or not column.series.dtype.is_numeric():
        return False
    sample = column.observed.gather(evenly_spaced(len(column.observed), 5000)).cast(pl.Float64)
    if sample.n_unique() < 20:
        return False
    error = np.sqrt(6 / len(sample))
    return bool(
        abs(sample.skew() or 0) < max(0.3, 2 * error)
        and abs(sample.kurtosis() or 0) < max(0.6, 4 * error)
    )
