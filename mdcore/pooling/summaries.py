"""Means, proportions, correlations and odds ratios: the analyses that need no model matrix."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product

import numpy as np

from mdcore.errors import InputError
from mdcore.imputation.result import Imputed
from mdcore.numeric.arrays import Floats
from mdcore.pooling import estimators
from mdcore.pooling.estimators import Fit
from mdcore.pooling.versions import Versions
from mdcore.table.columns import Column

# A term's name, and its fit on each completed table and then on the complete cases.
Estimates = Iterator[tuple[str, list[Fit]]]
MOST_LEVELS = 50


def suitable(model: str, column: Column) -> bool:
    if model in ("mean", "correlation"):
        return column.is_quantity or (column.role == "derived" and column.series.dtype.is_numeric())
    return column.role == "category" and 1 < column.observed.n_unique() <= MOST_LEVELS


def summarise(
    model: str, imputed: Imputed, left: Sequence[Column], right: Sequence[Column]
) -> Estimates:
    """Pairs are each of `left` with each of `right`, or else all pairs of `right`."""
    for column in (*left, *right):
        dtype = column.series.dtype
        if model in ("mean", "correlation"):
            if not (dtype.is_numeric() or str(dtype) == "Boolean"):
                raise InputError(f"{column.name} is no number, so it has no {model}. Leave it out.")
        elif column.observed.n_unique() > MOST_LEVELS:
            raise InputError(f"{column.name} has over {MOST_LEVELS} levels. Leave it out.")
    if model in _OF_ONE:
        for column in (*left, *right):
            yield from _OF_ONE[model](imputed, column)
    else:
        for pair in product(left, right) if left else combinations(right, 2):
            if pair[0] is not pair[1]:
                yield from _OF_TWO[model](imputed, pair)


def _means(imputed: Imputed, column: Column) -> Estimates:
    observed = column.observed.cast(float).to_numpy()
    alone = estimators.mean(observed)
    if (fills := imputed.fills.get(column.name)) is None:
        yield column.name, [alone] * (imputed.m + 1)
        return
    filled = (np.concatenate([observed, values.cast(float).to_numpy()]) for values in fills.values)
    yield column.name, [*map(estimators.mean, filled), alone]


def _counts(imputed: Imputed, columns: Sequence[Column]) -> tuple[list[list[str]], Floats]:
    """Each column's levels, and the versions × levels × ... table of counts."""
    tables = []
    for version in Versions(imputed, columns, as_levels=True):
        levels = [series.dtype.categories.to_list() for series in version.values()]  # type: ignore[attr-defined]
        shape = [len(own) for own in levels]
        cells = np.ravel_multi_index([s.to_physical().to_numpy() for s in version.values()], shape)
        tables.append(np.bincount(cells, minlength=int(np.prod(shape))).reshape(shape))
    return levels, np.array(tables, dtype=np.float64)


def _proportions(imputed: Imputed, column: Column) -> Estimates:
    (levels,), tables = _counts(imputed, [column])
    for j, level in enumerate(levels):
        yield f"{column.name}[{level}]", [estimators.proportion(t[j], int(t.sum())) for t in tables]


def _correlations(imputed: Imputed, pair: Sequence[Column]) -> Estimates:
    versions = ([series.to_numpy() for series in v.values()] for v in Versions(imputed, pair))
    yield f"{pair[0].name}:{pair[1].name}", [estimators.fisher_z(*both) for both in versions]


def _odds_ratios(imputed: Imputed, pair: Sequence[Column]) -> Estimates:
    """Each level against the first, in the pair's own margin."""
    (down, across), tables = _counts(imputed, pair)
    for i, j in product(range(1, len(down)), range(1, len(across))):
        name = f"{pair[0].name}[{down[i]}]:{pair[1].name}[{across[j]}]"
        yield name, [estimators.log_odds_ratio(table[np.ix_([0, i], [0, j])]) for table in tables]


_OF_ONE: dict[str, Callable[[Imputed, Column], Estimates]] = {
    "mean": _means,
    "proportion": _proportions,
}
_OF_TWO: dict[str, Callable[[Imputed, Sequence[Column]], Estimates]] = {
    "correlation": _correlations,
    "odds_ratio": _odds_ratios,
}
