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
from mdcore.pooling.estimators import Influence, Moments
from mdcore.pooling.versions import Completed, Estimated, Part, Version, Versions

Estimates = Iterator[Estimated]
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
            fits = [estimators.mean(moments) for moments in totals]
            versions = Versions(completed, [completed.table.columns[name]], as_numbers=True)
            yield Estimated((name,), fits, versions, partial(_mean_influence, totals))


def _mean_influence(totals: Sequence[Moments], k: int, version: Version) -> Influence:
    (series,) = version.values()
    return estimators.mean_influence(series.to_numpy(), totals[k].means[0], totals[k].rows)


def _moments_by_column(names: Sequence[str], m: int, part: Part) -> NDArray[np.object_]:
    """Each column's moments in each completed table, and lastly in its observed cells alone.

    The observed cells are the same in every table, so they are summed only once.
    """
    (table, fills), moments = part, np.empty((len(names), m + 1), dtype=object)
    for own, name in zip(moments, names, strict=True):
        own[:] = Moments.of(table.columns[name].observed.cast(float).to_numpy())
        for k, values in enumerate(fills[name].values if name in fills else ()):
            own[k] += Moments.of(values.alias("").drop_nulls().cast(float).to_numpy())
    return moments


def _counts(versions: Versions) -> tuple[list[list[str]], Floats]:
    """Each column's levels, and a cross table of counts for each completed table.

    One more cross table follows, for the complete cases.
    """
    levels = [dtype.categories.to_list() for dtype in versions.types.values()]  # type: ignore[attr-defined]
    tables = np.zeros((versions.completed.imputed.m + 1, *map(len, levels)))
    for k, counts in versions.map(partial(_cross_table, tables.shape[1:])):
        tables[k] += counts
    return levels, tables


def _cross_table(shape: tuple[int, ...], _: int, version: Version) -> Ints:
    cells = np.ravel_multi_index([s.to_physical().to_numpy() for s in version.values()], shape)
    return np.bincount(cells, minlength=math.prod(shape)).reshape(shape)


def _proportions(completed: Completed, column: Column) -> Estimates:
    versions = Versions(completed, [column], as_levels=True)
    (levels,), tables = _counts(versions)
    for j, level in enumerate(levels):
        fits = [estimators.proportion(t[j], int(t.sum())) for t in tables]
        influence = partial(_proportion_influence, tables, j)
        yield Estimated((f"{column.name}[{level}]",), fits, versions, influence)


def _proportion_influence(tables: Floats, level: int, k: int, version: Version) -> Influence:
    (series,), rows = version.values(), tables[k].sum()
    hits = series.to_physical().to_numpy() == level
    return estimators.mean_influence(hits.astype(float), tables[k, level] / rows, rows)


def _correlations(completed: Completed, pair: Sequence[Column]) -> Estimates:
    totals = [Moments.of(np.zeros(0), np.zeros(0))] * (completed.imputed.m + 1)
    versions = Versions(completed, pair)
    for k, moments in versions.map(
        lambda _, version: Moments.of(*(series.to_numpy() for series in version.values()))
    ):
        totals[k] += moments
    name, fits = f"{pair[0].name}:{pair[1].name}", list(map(estimators.fisher_z, totals))
    yield Estimated((name,), fits, versions, partial(_correlation_influence, totals))


def _correlation_influence(totals: Sequence[Moments], k: int, version: Version) -> Influence:
    first, second = (series.to_numpy() for series in version.values())
    return estimators.fisher_z_influence(first, second, totals[k])


def _odds_ratios(completed: Completed, pair: Sequence[Column]) -> Estimates:
    """Compare each level with its column's first level, in the cross table of the two columns."""
    versions = Versions(completed, pair, as_levels=True)
    (down, across), tables = _counts(versions)
    for i, j in product(range(1, len(down)), range(1, len(across))):
        name = f"{pair[0].name}[{down[i]}]:{pair[1].name}[{across[j]}]"
        counts = tables[:, [0, i]][:, :, [0, j]]
        fits = [estimators.log_odds_ratio(own) for own in counts]
        yield Estimated((name,), fits, versions, partial(_odds_ratio_influence, counts, i, j))


def _odds_ratio_influence(counts: Floats, i: int, j: int, k: int, version: Version) -> Influence:
    down, across = (series.to_physical().to_numpy()[:, None] for series in version.values())
    return estimators.log_odds_ratio_influence(down == [0, i], across == [0, j], counts[k])


_PAIR_MODELS: dict[str, Callable[[Completed, Sequence[Column]], Estimates]] = {
    "correlation": _correlations,
    "odds_ratio": _odds_ratios,
}
