"""Giving fitted estimates the errors that `cluster` asks for, by one more pass over the rows."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, groupby

import numpy as np

from mdcore.events import EventLog, listed
from mdcore.numeric.arrays import Ints
from mdcore.numeric.noise import scrambled
from mdcore.pooling import sandwich
from mdcore.pooling.cluster_keys import MOST_CLUSTERS, UNKNOWN, Clusters
from mdcore.pooling.estimators import Fit
from mdcore.pooling.sandwich import Sandwich, Totals
from mdcore.pooling.versions import Estimated, Part, versions_of

_MOST_TIMES = 1024
_MOST_CELLS = 20_000_000  # In one grouping's sums, over all the completed tables.
_FEWEST_MERGED = 2000
_MOST_IN_A_PASS = 8


@dataclass(frozen=True)
class _Grouping:
    """The rows grouped by one key, or by the cells in which several cross.

    `strides` is how many neighbouring times count as one, and 1 for an entity.
    """

    keys: tuple[int, ...]
    strides: tuple[int, ...]
    sizes: tuple[int, ...]
    count: int
    with_leverages: bool

    def numbers(self, by_key: Sequence[Ints]) -> Ints:
        own = np.array([by_key[key] for key in self.keys])
        cells = np.ravel_multi_index(
            tuple(own.clip(min=0) // np.array(self.strides)[:, None]), self.sizes
        )
        if math.prod(self.sizes) > self.count:
            cells = (scrambled(cells.astype(np.uint64)) % np.uint64(self.count)).astype(np.int64)
        return np.where((own == UNKNOWN).any(axis=0), UNKNOWN, cells)


def _groupings(clusters: Sequence[Clusters], width: int, m: int) -> Iterator[_Grouping]:
    """Each key alone, and then each combination of keys."""
    most = min(max(_MOST_CELLS // (2 * width * (m + 1)), _FEWEST_MERGED), MOST_CLUSTERS)
    for size in range(1, len(clusters) + 1):
        for keys in combinations(range(len(clusters)), size):
            strides, sizes = [], []
            for own in (clusters[key] for key in keys):
                # The cosines span about one such block, so that is what two keys count twice.
                blocks = sandwich.most_cosines(min(own.count, _MOST_TIMES))
                times = _MOST_TIMES if size == 1 else blocks
                strides.append(math.ceil(own.count / times) if own.key.is_time else 1)
                sizes.append(math.ceil(own.count / strides[-1]))
            count = min(math.prod(sizes), most)
            with_leverages = width == 1 or count * width**2 * (m + 1) <= _MOST_CELLS
            yield _Grouping(keys, tuple(strides), tuple(sizes), count, with_leverages)


def with_clustered_errors(
    estimates: Iterable[Estimated], clusters: Sequence[Clusters], events: EventLog
) -> Iterator[Estimated]:
    """The same estimates, with covariances and degrees of freedom that allow for the clusters."""
    if not clusters:
        yield from estimates
        return
    for _, alike in groupby(estimates, lambda estimated: estimated.versions):
        own = list(alike)
        for start in range(0, len(own), _MOST_IN_A_PASS):
            yield from _in_one_pass(own[start : start + _MOST_IN_A_PASS], clusters, events)


def _in_one_pass(
    estimates: Sequence[Estimated], clusters: Sequence[Clusters], events: EventLog
) -> Iterator[Estimated]:
    versions = estimates[0].versions
    types, m = versions.types, versions.completed.imputed.m
    groupings = list(_groupings(clusters, len(estimates[0].names), m))
    # The work may be sent to other processes, so it holds no reference to the table.
    influences = [own.influence for own in estimates]
    is_fitted = [[np.isfinite(fit.estimates).any() for fit in own.fits] for own in estimates]

    def on_part(part: Part) -> dict[tuple[int, int], list[Totals]]:
        by_key, found = [own.numbers(part, m) for own in clusters], {}
        for k, version, rows in versions_of(part, types, m):
            numbers = [own.numbers([key[k][rows] for key in by_key]) for own in groupings]
            for j in (j for j, fitted in enumerate(is_fitted) if fitted[k]):
                with np.errstate(all="ignore"):
                    influence = influences[j](k, version)
                    found[j, k] = [
                        Totals.of(influence, own, grouping.count, grouping.with_leverages)
                        for own, grouping in zip(numbers, groupings, strict=True)
                    ]
        return found

    totals: dict[tuple[int, int], list[Totals]] = {}
    names = [*types, *(name for own in clusters for name in own.key.columns)]
    for found in versions.completed.map(on_part, names):
        for at, more in found.items():
            totals[at] = (
                [a + b for a, b in zip(totals[at], more, strict=True)] if at in totals else more
            )
    for own, grouping in zip(clusters, groupings, strict=False):
        if not grouping.with_leverages:
            events.note(
                "simpler_cluster_correction",
                f"The model is too wide to weigh each value of {listed(own.key.columns)} by its "
                "leverage, so a simpler small-sample correction was used.",
                own.key.columns[0],
            )
    for j, estimated in enumerate(estimates):
        by_table = {k: sums for (at, k), sums in totals.items() if at == j and _is_finite(sums[0])}
        with np.errstate(all="ignore"):
            fits = _refitted(estimated, by_table, clusters, groupings, events)
        yield replace(estimated, fits=fits)


def _is_finite(totals: Totals) -> bool:
    return bool(np.isfinite(totals.scores).all() and np.isfinite(totals.weights).all())


def _refitted(
    estimated: Estimated,
    by_table: dict[int, list[Totals]],
    clusters: Sequence[Clusters],
    groupings: Sequence[_Grouping],
    events: EventLog,
) -> list[Fit]:
    m = len(estimated.fits) - 1
    # All the tables share one bandwidth, so that their variances can be averaged.
    tables = [sums for k, sums in by_table.items() if k < m] or list(by_table.values())
    cosines = {
        j: _cosines([sums[j] for sums in tables], own, events)
        for j, own in enumerate(clusters)
        if own.key.is_time and tables
    }
    fits = list(estimated.fits)
    for k, sums in by_table.items():
        found = [
            sandwich.by_time(own, cosines[j]) if j in cosines else sandwich.by_cluster(own)
            for j, own in enumerate(sums)
        ]
        signs = (1 if len(grouping.keys) % 2 else -1 for grouping in groupings)
        overlaps = list(zip(signs, found, strict=True))[len(clusters) :]
        fits[k] = _with_sandwich(fits[k], sandwich.multiway(found[: len(clusters)], overlaps))
        is_lost = np.isnan(fits[k].covariance.diagonal()) & (
            estimated.fits[k].covariance.diagonal() > 0
        )
        if k < m and (is_lost := is_lost & np.isfinite(fits[k].estimates)).any():
            events.warn(
                "term_within_one_cluster",
                f"{listed(estimated.names[j] for j in np.flatnonzero(is_lost))} rest on too few "
                "of the clusters to have a standard error.",
            )
    return fits


def _cosines(tables: Sequence[Totals], clusters: Clusters, events: EventLog) -> int:
    series = [totals.term_scores for totals in tables]
    afforded, points = sandwich.cosines_afforded(series), min(map(len, series))
    if afforded < sandwich.FEWEST_COSINES / 2:
        events.warn(
            "long_dependence",
            f"Rows stay related over much of the span of {listed(clusters.key.columns)}, as under "
            "a trend or a random walk, so the intervals may still be too narrow. Put the trend in "
            "the formula, or analyse the changes from one time to the next.",
            clusters.key.columns[0],
        )
    return int(min(max(afforded, sandwich.FEWEST_COSINES), sandwich.most_cosines(points)))


def _with_sandwich(fit: Fit, found: Sandwich) -> Fit:
    plain, covariance = fit.covariance.diagonal(), found.covariance.copy()
    # After a perfect fit the scores are rounding errors.
    is_measured = (plain > 0) & (found.dfs > 0)
    if fit.is_smoothed:
        covariance = np.maximum(covariance, fit.covariance)
    covariance[~is_measured] = covariance[:, ~is_measured] = np.nan
    dfs = np.where(is_measured, np.minimum(found.dfs, fit.df), 0)
    return replace(fit, covariance=covariance, term_dfs=dfs)
