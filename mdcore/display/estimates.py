"""Pooled estimates as the lines of a table, each in its own unit."""

import math
from dataclasses import dataclass

from mdcore.display.sentences import number, p_equals
from mdcore.pooling.analysis import Pooled, no_effect
from mdcore.pooling.rubin import Term

_MOST_TERMS = 20
_MARGIN = 4  # Of the picture's width, in percent, so that no mark is cut.


@dataclass(frozen=True)
class Picture:
    """Places along a line, in percent of its width. An interval is (estimate, low, high)."""

    pooled: tuple[float, ...]
    complete_rows: tuple[float, ...]  # Empty if those give no interval.
    no_effect: float | None


def shown_terms(pooled: Pooled) -> list[Term]:
    """Up to 20 terms, in order. If there are more, those that lost the most to the gaps."""
    worst = sorted(pooled.terms, key=lambda term: -(term.fmi or 0))[:_MOST_TERMS]
    return [term for term in pooled.terms if term in worst]


def rounded(value: float | None, term: Term) -> str:
    """To two digits of the term's margin of error, since any further digits are noise."""
    if value is None or term.low is None or term.high is None:
        return number(value, 5)
    margin = (term.high - term.low) / 2
    if not (1e-7 < margin < math.inf and abs(value) < 1e15):
        return number(value, 5)
    return f"{value:z,.{max(1 - math.floor(math.log10(margin)), 0)}f}"


def is_level(pooled: Pooled) -> bool:
    """A mean or a share is not compared with 0."""
    return pooled.model in ("mean", "proportion")


def verdict(pooled: Pooled, term: Term) -> str:
    if term.low is None or term.high is None or term.p_value is None or term.term == "Intercept":
        return ""
    null = no_effect(pooled.model)
    side = "above" if term.low > null else "below"
    words = "could be" if term.low <= null <= term.high else f"clearly {side}"
    return f"{words} {null:g} ({p_equals(term.p_value)})"


def picture(pooled: Pooled, term: Term) -> Picture | None:
    """Terms differ in their units, so each has a scale of its own."""
    own = _finite(term.estimate, term.low, term.high)
    other = _finite(term.complete_case, term.complete_case_low, term.complete_case_high)
    null = [] if is_level(pooled) or term.term == "Intercept" else [no_effect(pooled.model)]
    points = [*own, *other, *null]
    if not own or not 0 < (width := max(points) - min(points)) < math.inf:
        return None

    def placed(values: list[float]) -> tuple[float, ...]:
        shares = ((value - min(points)) / width for value in values)
        return tuple(round(_MARGIN + (100 - 2 * _MARGIN) * share, 1) for share in shares)

    return Picture(placed(own), placed(other), placed(null)[0] if null else None)


def _finite(*values: float | None) -> list[float]:
    """All of them, or none."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    return known if len(known) == len(values) else []
