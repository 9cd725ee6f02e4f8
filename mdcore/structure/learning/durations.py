"""Finding the column that holds the time from one date to another."""

from collections.abc import Iterator, Sequence
from itertools import permutations, product

import numpy as np
import polars as pl

from mdcore.structure.clock import DAY
from mdcore.structure.learning.equation_evidence import borne_out
from mdcore.structure.learning.features import Feature, Sample
from mdcore.structure.rule_forms import Equation, Product

_MOST_DATES = 6
_SCREENED_ROWS = 500


def dates_apart(features: Sequence[Feature], sample: Sample) -> Iterator[Equation]:
    """A duration between two dates or timestamps, or a number of days."""
    dates = [f for f in features if f.dtype in (pl.Date, pl.Datetime)][:_MOST_DATES]
    spans = [f for f in features if f.dtype == pl.Duration or (f.is_amount and f.is_whole)]
    for (start, end), span in product(permutations(dates, 2), spans):
        first, last, length = (f.numbers[:_SCREENED_ROWS] for f in (start, end, span))
        errors = last - first - length * (1 if span.dtype == pl.Duration else DAY * 1e6)
        # Where clocks change for the summer, a day may be an hour longer or shorter.
        is_exact = np.isin(np.abs(errors), (0,) if span.dtype == pl.Duration else (0, 3600e6))
        if np.count_nonzero(is_exact) <= 0.9 * np.count_nonzero(~np.isnan(errors)):
            continue
        if span.dtype == pl.Duration:
            form = Equation(end.name, (Product(1.0, (start.name,)), Product(1.0, (span.name,))))
        else:
            terms = (Product(1.0, (end.name,)), Product(-1.0, (start.name,)))
            form = Equation(span.name, terms, dates=(end.name, start.name))
        yield from filter(None, [borne_out(form, sample)])
