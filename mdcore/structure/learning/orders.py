"""Finding pairs of columns of which one is never the greater."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from mdcore.numeric.arrays import Bools, Floats
from mdcore.structure.findings import Entity
from mdcore.structure.learning import name_hints
from mdcore.structure.learning.agreement import allowed_exceptions, one_row_each
from mdcore.structure.learning.features import Feature, Sample
from mdcore.structure.learning.key_graph import KeyGraph
from mdcore.structure.learning.related_counts import is_count, is_part_of
from mdcore.structure.rule_forms import Equation, Form, Formula, Order

_LEAST_OVERLAP = 0.05  # The share of rows that chance would put out of order.
_LEAST_SURPRISE = 9.0
_SCREENED_ROWS = 300
_MOST_ROWS = 4000


def learn_orders(
    graph: KeyGraph, features: Sequence[Feature], known: Sequence[Form], entities: Sequence[Entity]
) -> list[Order]:
    """What follows from the `known` rules, or from two other orders, is left out."""
    kinds = (
        [f for f in features if f.is_amount and f.levels > 2],
        [f for f in features if f.dtype in (pl.Date, pl.Datetime)],
        [f for f in features if f.dtype == pl.Time],
        [f for f in features if f.dtype == pl.Duration],
    )
    equations = [form for form in known if isinstance(form, Equation | Formula)]
    pairs = [pair for alike in kinds for pair in _screened(alike)]
    surprise = _LEAST_SURPRISE + 2 * math.log(max(len(features), 1))
    held = [Order(a.name, b.name) for a, b in pairs if _holds(a, b, graph, entities, surprise)]
    above = defaultdict(set)
    for order in (*held, *(form for form in known if isinstance(form, Order))):
        above[order.low].add(order.high)
    return [
        order
        for order in held
        if not any(order.high in above[between] for between in tuple(above[order.low]))
        and not _are_tied(order, [f for f in equations if not _leaves_open(f, order, graph.sample)])
    ]


def _screened(features: Sequence[Feature]) -> Iterator[tuple[Feature, Feature]]:
    heads = np.array([feature.numbers[:_SCREENED_ROWS] for feature in features])
    for low, values in zip(features, heads, strict=True):
        over, under = (values > heads).sum(axis=1), (values < heads).sum(axis=1)
        for j in np.flatnonzero(over <= 0.06 * under).tolist():
            if features[j] is not low and features[j].values[0] < low.values[-1]:
                yield low, features[j]


def _holds(
    low: Feature, high: Feature, graph: KeyGraph, entities: Sequence[Entity], surprise: float
) -> bool:
    rows: Bools = low.known & high.known & graph.sample.is_fresh
    owners = [key for key in graph.keys if graph.fixes(key, low) and graph.fixes(key, high)]
    if owners:
        rows = one_row_each(min(owners, key=lambda key: key.levels), [low, high])
    a, b = low.numbers[rows][:_MOST_ROWS], high.numbers[rows][:_MOST_ROWS]
    count, broken = len(a), int((a > b).sum())
    are_ends = low.dtype.is_temporal() or name_hints.are_ends(low.name, high.name)
    allowed = allowed_exceptions(count, count if are_ends else max(low.levels, high.levels))
    if count < 10 or broken > allowed or np.count_nonzero(a < b) < 0.05 * count:
        return False
    chance = np.searchsorted(np.sort(b), a).mean() / count
    if chance * count < 10 * broken:
        return False
    if -count * math.log1p(-min(chance, 0.99)) < surprise + 5 * broken:
        return False
    is_function = graph.fixes(low, high) or graph.fixes(high, low)
    if chance >= _LEAST_OVERLAP and (
        are_ends or (not is_function and _meets_a_wall(a, b, 0.75 * surprise * (1 + broken)))
    ):
        return True
    if is_function:
        return False
    groups = [] if owners else [graph.sample.codes(entity.columns) for entity in entities]
    return is_part_of(low, high, rows, groups)


def _meets_a_wall(low: Floats, high: Floats, fewest: float) -> bool:
    """Whether many rows come right up to equality. Merely correlated columns thin out before it.

    Rows in which the higher column is at its least tell nothing, as when both are 0.
    """
    telling = (high > high.min()) & (high >= low)
    low, high = low[telling], high[telling]
    for room in (high - low, (high - low) / np.maximum(np.abs(high) + np.abs(low), 1e-300)):
        if not (room > 0).any():
            return False
        near = np.count_nonzero(room <= np.median(room[room > 0]) / 5)
        if near < max(fewest, 0.04 * len(room)):
            return False
    return True


def _leaves_open(form: Equation | Formula, order: Order, sample: Sample) -> bool:
    """The days between two dates, or the ratio of two counts, do not keep the two in order."""
    low, high = (sample.by_name[name] for name in order.columns)
    others = set(form.columns) - set(order.columns)
    if len(form.columns) != 3 or len(others) != 1 or (third := others.pop()) not in sample.by_name:
        return False
    if low.dtype.is_temporal():
        return third == form.target and sample.by_name[third].dtype.is_numeric()
    if isinstance(form, Formula):
        is_ratio = third == form.target
    else:
        is_ratio = not form.is_linear and not sample.by_name[third].is_whole
    return is_ratio and is_count(low) and is_count(high)


def _are_tied(order: Order, equations: Sequence[Equation | Formula]) -> bool:
    """Whether the two share an equation, or one is computed from the other through several."""

    def sources(name: str) -> set[str]:
        found = {name}
        for _ in equations:
            found |= {n for form in equations if form.target in found for n in form.inputs}
        return found

    copies = {form.target for form in equations if len(form.inputs) == 1}
    if copies & set(order.columns):
        return True
    if not name_hints.are_ends(order.low, order.high) and any(
        set(order.columns) <= set(form.columns) for form in equations
    ):
        return True
    return order.low in sources(order.high) or order.high in sources(order.low)
