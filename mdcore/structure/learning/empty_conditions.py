"""Finding columns that are always empty where another column has certain values."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from mdcore.numeric.arrays import Ints
from mdcore.structure.learning.features import Feature
from mdcore.structure.rule_text import is_safe_in_sql, quoted

_MOST_LEVELS = 12
_MOST_NAMED = 3
_MOST_DECIDERS = 40
_FEWEST_ROWS = 10
_MOST_OTHER_GAPS = 0.15  # As a share of the rows where the column applies.
_LEAST_SURPRISE = 12.0


def empty_conditions(features: Sequence[Feature], time: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Columns, each with the SQL condition that best accounts for its gaps."""
    deciders = [
        f
        for f in features
        if f.name not in time
        and is_safe_in_sql(f.name)
        and (f.is_label or f.is_whole)
        and (1 < f.levels <= _MOST_LEVELS or (f.is_whole and not f.is_label and f.values[0] == 0))
    ][:_MOST_DECIDERS]
    for feature in features:
        gaps = feature.column.missing
        if feature.column.options.not_applicable or not is_safe_in_sql(feature.name):
            continue
        if gaps.sum() < _FEWEST_ROWS or feature.seen < _FEWEST_ROWS:
            continue
        least = _LEAST_SURPRISE + math.log(max(len(deciders) * len(features), 1))
        found = [(*_empty_levels(feature, d), d) for d in deciders if d is not feature]
        surprise, levels, decider = max(
            found, key=lambda f: f[0], default=(0, np.arange(0), feature)
        )
        if surprise >= least:
            yield feature.name, _condition(decider, levels)


def _empty_levels(feature: Feature, decider: Feature) -> tuple[float, Ints]:
    """Minus the log of the chance that they are all empty, and those levels."""
    gaps = np.bincount(
        decider.codes[decider.known & feature.column.missing], minlength=decider.levels
    )
    levels = np.flatnonzero((gaps == decider.counts) & (gaps >= 3))
    if decider.levels > _MOST_LEVELS:
        levels = levels[(levels == 0) & (1 not in levels)]
    rows, total = int(gaps[levels].sum()), int(gaps.sum())
    is_short = min(len(levels), decider.levels - len(levels)) <= _MOST_NAMED
    is_most = total - rows <= min(_MOST_OTHER_GAPS * (decider.seen - rows), rows)
    if rows < _FEWEST_ROWS or rows == decider.seen or not (is_short and is_most):
        return 0.0, levels
    before = np.arange(rows)
    return float(np.log((decider.seen - before) / (total - before)).sum()), levels


def _condition(decider: Feature, levels: Ints) -> str:
    is_negated = len(levels) > max(decider.levels - len(levels), 1)
    named = np.setdiff1d(np.arange(decider.levels), levels) if is_negated else levels
    values = [_literal(decider, int(np.argmax(decider.codes == level))) for level in named]
    if len(values) == 1:
        return f"{quoted(decider.name)} {'<>' if is_negated else '='} {values[0]}"
    return f"{quoted(decider.name)} {'NOT ' * is_negated}IN ({', '.join(values)})"


def _literal(decider: Feature, row: int) -> str:
    value = decider.cells[row]
    if decider.is_text:
        return "'" + str(value).replace("'", "''") + "'"
    return str(value).upper() if decider.dtype == pl.Boolean else str(value).removesuffix(".0")
