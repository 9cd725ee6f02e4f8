"""How far a column's fills must move before a conclusion changes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Literal

import numpy as np

from mdcore.data.columns import Column, blanked
from mdcore.errors import InputError
from mdcore.events import EventLog
from mdcore.imputation.adjustment import adjusted
from mdcore.imputation.derived import with_derived
from mdcore.pooling.rubin import Term
from mdcore.pooling.versions import Completed, Part

_STEPS = 6  # How many amounts are tried in each direction.
_REACH = 3.0  # The largest shift, in standard deviations, or the largest scale factor.
_MOST_TERMS = 10


@dataclass(frozen=True)
class TippingTerm:
    """How far the fills must move to change the conclusion about one term.

    The conclusion is whether the interval lies below the value of no effect, above it, or holds
    it. That value is 1 for an odds ratio, and otherwise 0. `below` and `above` are the nearest
    amounts on each side that change the conclusion, or None if none tried does.
    `estimates`, `lows` and `highs` have a value for each of `Tipping.amounts`.
    """

    term: str
    below: float | None
    above: float | None
    estimates: tuple[float | None, ...]
    lows: tuple[float | None, ...]
    highs: tuple[float | None, ...]


@dataclass(frozen=True)
class Tipping:
    """`amounts` were added to the column's fills (`shift`), or multiplied them (`scale`)."""

    column: str
    by: Literal["shift", "scale"]
    amounts: tuple[float, ...]
    terms: tuple[TippingTerm, ...]


def tipping_points(
    completed: Completed,
    name: str,
    by: Literal["shift", "scale"],
    analyse: Callable[[Completed], Sequence[Term]],
    no_effect: float = 0.0,
) -> Tipping:
    """Repeat the analysis with a column's fills moved, and bisect where a conclusion changes."""
    column, imputed = completed.table.columns[name], completed.imputed
    is_filled = any(done.name == name and done.filled for done in imputed.columns)
    if not is_filled or column.role != "number" or not column.series.dtype.is_numeric():
        raise InputError(f"{name} is not a number with fills, so nothing can tip. Name another.")
    reach = np.linspace(-1, 1, 2 * _STEPS + 1)
    deviation = float(column.observed.cast(float).to_numpy().std())
    amounts = (reach * _REACH * deviation if by == "shift" else _REACH**reach).tolist()

    @cache
    def terms_at(amount: float) -> Sequence[Term]:
        shift, scale = (amount, 1.0) if by == "shift" else (0.0, amount)

        return analyse(
            completed.changed(partial(_with_moved_fills, column, shift, scale, imputed.m), name)
        )

    def term_at(amount: float, label: str) -> Term:
        # Moved fills can add or remove a level, so a term's position is not fixed.
        return next((term for term in terms_at(amount) if term.term == label), Term(label))

    def conclusion(amount: float, label: str) -> int:
        term = term_at(amount, label)
        if term.low is None or term.high is None:
            return 0
        return (term.low > no_effect) - (term.high < no_effect)

    def first_change(label: str, outward: Sequence[float]) -> float | None:
        base = conclusion(amounts[_STEPS], label)
        changes = (k for k, amount in enumerate(outward) if conclusion(amount, label) != base)
        if (k := next(changes, None)) is None:
            return None
        near, far = outward[k - 1], outward[k]
        for _ in range(7):
            middle = (near + far) / 2
            near, far = (middle, far) if conclusion(middle, label) == base else (near, middle)
        return far

    labels = [term.term for term in terms_at(amounts[_STEPS])]
    wanted = [label for label in labels if label != "Intercept"] or labels
    terms = []
    for label in wanted[:_MOST_TERMS]:
        path = [term_at(amount, label) for amount in amounts]
        ends = first_change(label, amounts[_STEPS::-1]), first_change(label, amounts[_STEPS:])
        curves = (tuple(getattr(term, key) for term in path) for key in ("estimate", "low", "high"))
        terms.append(TippingTerm(label, *ends, *curves))
    return Tipping(name, by, tuple(amounts), tuple(terms))


def _with_moved_fills(column: Column, shift: float, scale: float, m: int, part: Part) -> Part:
    (table, fills), name = part, column.name
    if name in fills:
        # A null fill stays null, so a stand-in is moved in its place.
        own, stand_in = fills[name], column.observed[0]
        whole = replace(own, values=tuple(v.alias("").fill_null(stand_in) for v in own.values))
        moved = adjusted(whole, column, shift, scale, EventLog())
        values = tuple(
            blanked(new.alias(""), old.alias("").is_null().to_numpy()) if old.has_nulls() else new
            for new, old in zip(moved.values, own.values, strict=True)
        )
        fills = {**fills, name: replace(moved, values=values)}
    return table, with_derived(table, fills, m, EventLog())
