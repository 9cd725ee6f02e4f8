"""Noticing, in an analysis without `cluster`, that the rows are plainly not independent."""

import json
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from scipy.special import chdtrc

from mdcore.data.columns import Table
from mdcore.events import EventLog, listed
from mdcore.numeric.arrays import Floats, Ints
from mdcore.pooling.cluster_keys import MOST_KEYS, UNKNOWN, Key, entities_of, time_key
from mdcore.pooling.versions import Completed, Estimated, versions_of
from mdcore.structure.findings import Structure

_MOST_ROWS = 50_000
_MOST_CELLS = 2_000_000
MOST_TERMS_CHECKED = 50
_MOST_CANDIDATES = 6
_BLOCKS = (16, 64, 256)  # A time is cut into so many stretches, each taken as a cluster.
_MATERIAL = 1.25**2  # The variance that makes an error a quarter wider.
_CHANCE = 0.001  # Of a warning for independent rows, over all the terms and keys.
_NAMED_AS_ID = re.compile(r"(?:^|[\W_])(?i:id)$|[a-z]I[dD]$")


def warn_if_dependent(
    completed: Completed, estimates: Sequence[Estimated], events: EventLog
) -> None:
    """Judged on the complete cases among some rows of the sample."""
    table, structure = completed.table, completed.imputed.structure
    keys = list(_candidates(table, structure))[:_MOST_CANDIDATES]
    estimates = [own for own in estimates if np.isfinite(own.fits[-1].estimates).any()]
    if not (keys and estimates):
        return
    names = {name for own in estimates for name in own.versions.types}
    most = min(_MOST_ROWS, _MOST_CELLS // max(len(own.names) for own in estimates))
    sample = _some_rows(table, names.union(*(key.columns for key in keys)), most)
    groupings = [(key, numbers) for key in keys for numbers in _groupings(key, sample)]
    tests = len(groupings) * sum(min(len(own.names), MOST_TERMS_CHECKED) for own in estimates)
    widened: dict[tuple[str, ...], float] = {}
    terms: dict[str, None] = {}
    for estimated in estimates:
        # With m of 0, the only version is that of the complete cases.
        for _, version, rows in versions_of((sample, {}), estimated.versions.types, 0):
            with np.errstate(all="ignore"):
                _, scores, contrasts = estimated.influence(len(estimated.fits) - 1, version)
                scores = scores @ contrasts[:MOST_TERMS_CHECKED].T
            has_error = estimated.fits[-1].covariance.diagonal()[:MOST_TERMS_CHECKED] > 0
            for key, numbers in groupings:
                if set(estimated.versions.types) <= set(key.columns):
                    continue  # The mean of an id or a year is of no interest.
                ratios = has_error * _variance_ratios(
                    scores, numbers[rows], sample.rows / completed.rows, _CHANCE / tests
                )
                if ratios.max() >= _MATERIAL:
                    widened[key.columns] = max(widened.get(key.columns, 0), ratios.max())
                    terms |= {estimated.names[j]: None for j in np.flatnonzero(ratios >= _MATERIAL)}
    if widened:
        worst = sorted(widened, key=lambda columns: -widened[columns])[:MOST_KEYS]
        columns = list(dict.fromkeys(name for own in worst for name in own))
        # Only a few are named, and the mean of a complete column, such as a month, matters least.
        named = listed(sorted(terms, key=lambda term: term not in completed.imputed.fills))
        events.warn(
            "rows_not_independent",
            f"Rows are related through {listed(columns)}, so the intervals of {named} are "
            "too narrow. For intervals that allow for it, run the analysis with "
            f"`cluster` set to {json.dumps(columns, ensure_ascii=False)}.",
        )


def _candidates(table: Table, structure: Structure) -> Iterator[Key]:
    if structure.time and (key := time_key(table, structure.time.columns)):
        yield key
    yield from map(Key, entities_of(structure))
    if structure.learned or structure.time or structure.entities:
        return
    # Nothing was looked for, so only the plainest signs count: an id, and a date for each row.
    for name, column in table.columns.items():
        dtype = column.series.dtype
        if dtype in (pl.Date, pl.Datetime):
            steps = np.diff(column.observed.to_physical().sort().to_numpy())
            is_even = len(steps) and steps.min() > 0 and np.median(steps) < 1.2 * steps.min()
            if is_even and (key := time_key(table, [name])):
                yield key
        elif (
            _NAMED_AS_ID.search(name)
            and not (dtype.is_nested() or dtype == pl.Object)
            and column.observed.head(_MOST_ROWS).is_duplicated().any()
        ):
            yield Key((name,))


def _some_rows(table: Table, names: set[str], most: int) -> Table:
    """At random, since evenly spaced rows of a sorted table would share no entity."""
    if table.rows <= most:
        return table
    rows = np.sort(np.random.default_rng(0).choice(table.rows, most, replace=False))
    columns = {name: table.columns[name].take(rows) for name in names}
    return Table(pl.DataFrame({name: own.series for name, own in columns.items()}), columns, ())


def _groupings(key: Key, table: Table) -> Iterator[Ints]:
    values, known = key.read((table, {}))
    distinct, ranks = np.unique(values[known], return_inverse=True)
    count = len(distinct)
    for blocks in {min(blocks, count) for blocks in _BLOCKS} if key.is_time else {count}:
        if 1 < blocks < len(ranks):
            numbers = np.full(table.rows, UNKNOWN)
            numbers[known] = ranks * blocks // count
            yield numbers


def _variance_ratios(scores: Floats, numbers: Ints, sampled: float, chance: float) -> Floats:
    """By how much the clusters multiply each term's variance, or 0 if chance could explain it.

    The excess is the sum of products of two rows in one cluster. For independent rows it is like
    a weighted sum of χ² variables, less their mean, and is judged by its first three moments.
    """
    ratios, inside = np.zeros(scores.shape[1]), numbers != UNKNOWN
    for j, own in enumerate(scores.T):
        if not 0 < (largest := np.abs(own).max()) < math.inf:
            continue
        own = own / largest
        values, groups = own[inside], numbers[inside]
        squared = values**2
        sums, squares, fourths = (np.bincount(groups, v) for v in (values, squared, squared**2))
        weights = np.sqrt(np.maximum(squares**2 - fourths, 0))
        excess, spread = sums @ sums - squares.sum(), math.sqrt(2 * weights @ weights)
        if spread > 1e-6:
            df = (weights @ weights) ** 3 / np.sum(weights**3) ** 2
            if excess > 0 and chdtrc(df, df + excess / spread * math.sqrt(2 * df)) < chance:
                # A sample has fewer pairs for each row than the table. Scaling that up scales up
                # its noise too, so the unseen pairs are given only the excess that is certain.
                unseen = max(excess - 3 * spread, 0) * (1 / sampled - 1)
                ratios[j] = 1 + (excess + unseen) / (own @ own)
    return ratios
