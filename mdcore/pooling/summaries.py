"""Means, proportions, correlations and odds ratios: the analyses that need no model matrix."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from mdcore.data.columns import Column
from mdcore.errors import InputError
from mdcore.numeric.arrays import Floats, Ints
from mdcore.pooling import estimators
from mdcore.pooling.estimators import Fit, Moments
from mdcore.pooling.versions import Completed, Part, Version, Versions

# A term's name, and its fit on each completed table and then on the complete cases.
Estimates = Iterator[tuple[str, list[Fit]]]
MOST_LEVELS = 50


def suitable(model: str, column: Column) -> bool:
    """Whether the model takes this column when no formula names the columns."""
    if model in ("mean", "correlation"):
        return column.is_quantity or (column.role == "derived" and column.series.dtype.is_numeric())
    return column.role == "category" and 1 < column.observed.n_unique() <= MOST_LEVELS


def summarise(
    model: str, completed: Completed, left: Sequence[Column], right: Sequence[Column]
) -> Estimates:
    """Estimate each term of a model that is not a regression.

    A model of pairs takes each of `left` with each of `right`, or if `left` is empty, all pairs
    within `right`.
    """
    for column in (*left, *right):
        dtype = column.series.dtype
        if model in ("mean", "correlation"):
            if not (dtype.is_numeric() or str(dtype) == "Boolean"):
                raise InputError(f"{column.name} is no number, so it has no {model}. Leave it out.")
        elif column.observed.n_unique() > MOST_LEVELS:
            raise InputError(f"{column.name} has over {MOST_LEVELS} levels. Leave it out.")
    if model == "mean":
        yield from _means(completed, list(dict.fromkeys(c.name for c in (*left, *right))))
    elif model == "proportion":
        for column in (*left, *right):
            yield from _proportions(completed, column)
    else:
        for pair in product(left, right) if left else combinations(right, 2):
            if pair[0] is not pair[1]:
                yield from _PAIR_MODELS[model](completed, pair)


def _means(completed: Completed, names: Sequence[str]) -> Estimates:
    if names:
        parts = completed.map(partial(_moments_by_column, names, completed.imputed.m), names)
        for name, totals in zip(names, np.sum(list(parts), axis=0), strict=True):
            yield name, [estimators.mean(moments) for moments in totals]


def _moments_by_column(names: Sequence[str], m: int, part: Part) -> NDArray[np.object_]:
    """Each column's moments in each completed table, and lastly in its observed cells alone.

    The observed cells are the same in every table, so they are summed only once.
    """
    (table, fills), moments = part, np.empty((len(names), m + 1), dtype=object)
    for own, name in zip(moments, names, strict=True):
        own[:] = Moments.of(table.columns[name].observed.cast(float).to_numpy())
        for k, values in enumerate(fills[name].values if name in fills else ()):
            own[k] += Moments.of(values.cast(float).to_numpy())
    return moments


def _counts(completed: Completed, columns: Sequence[Column]) -> tuple[list[list[str]], Floats]:
    """Each column's levels, and a cross table of counts for each completed table.

    One more cross table follows, for the complete cases.
    """
    versions = Versions(completed, columns, as_levels=True)
    levels = [dtype.categories.to_list() for dtype in versions.types.values()]  # type: ignore[attr-defined]
    tables = np.zeros((completed.imputed.m + 1, *map(len, levels)))
    for k, counts in versions.map(partial(_cross_table, tables.shape[1:])):
        tables[k] += counts
    return levels, tables


def _cross_table(shape: tuple[int, ...], _: int, version: Version) -> Ints:
    cells = np.ravel_multi_index([s.to_physical().to_numpy() for s in version.values()], shape)
    return np.bincount(cells, minlength=math.prod(shape)).reshape(shape)


def _proportions(completed: Completed, column: Column) -> Estimates:
    (levels,), tables = _counts(completed, [column])
    for j, level in enumerate(levels):
        yield f"{column.name}[{level}]", [estimators.proportion(t[j], int(t.sum())) for t in tables]


def _correlations(completed: Completed, pair: Sequence[Column]) -> Estimates:
    totals = [Moments.of(np.zeros(0), np.zeros(0))] * (completed.imputed.m + 1)
    for k, moments in Versions(completed, pair).map(
        lambda _, version: Moments.of(*(series.to_numpy() for series in version.values()))
    ):
        totals[k] += moments
    yield f"{pair[0].name}:{pair[1].name}", [estimators.fisher_z(moments) for moments in totals]


def _odds_ratios(completed: Completed, pair: Sequence[Column]) -> Estimates:
    """Compare each level with its column's first level, in the cross table of the two columns."""
    (down, across), tables = _counts(completed, pair)
    for i, j in product(range(1, len(down)), range(1, len(across))):
        name = f"{pair[0].name}[{down[i]}]:{pair[1].name}[{across[j]}]"
        yield name, [estimators.log_odds_ratio(table[np.ix_([0, i], [0, j])]) for table in tables]


_PAIR_MODELS: dict[str, Callable[[Completed, Sequence[Column]], Estimates]] = {
    "correlation": _correlations,
    "odds_ratio": _odds_ratios,
}
