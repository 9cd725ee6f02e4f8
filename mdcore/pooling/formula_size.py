"""How large a formula's model would be, worked out before formulaic builds it."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

# The estimate counts repeated terms too, so these limits are far above the real limit on terms.
_MOST_ESTIMATED_TERMS = 20_000
_MOST_PRODUCTS = 200_000
_ONE_COLUMN = re.compile(r"(C\()?(\w+)\)?")


def expands_too_far(formula: str) -> bool:
    """Whether `*`, `:` and powers would make more terms than formulaic can list in good time."""
    from formulaic.parser import DefaultFormulaParser

    nodes: list[Any] = [DefaultFormulaParser().get_ast(formula)]
    # The list grows as it is walked. Recursion would overflow the stack on a long sum.
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    terms: dict[int, int] = {}
    factors: dict[int, set[str]] = {}
    for node in reversed(nodes):
        if not hasattr(node, "args"):
            terms[id(node)], factors[id(node)] = 1, {str(node)}
            continue
        factors[id(node)] = set().union(*(factors.pop(id(arg), ()) for arg in node.args))
        products, count = _expansion(node, [terms[id(arg)] for arg in node.args])
        terms[id(node)] = min(count, 2 ** len(factors[id(node)]))
        if products > _MOST_PRODUCTS or terms[id(node)] > _MOST_ESTIMATED_TERMS:
            return True
    return False


def _expansion(node: Any, counts: list[int]) -> tuple[int, int]:
    """How many products an operator has to form, and at most how many terms result."""
    symbol = node.operator.symbol
    if symbol in (":", "*"):
        return math.prod(counts), math.prod(counts) + (sum(counts) if symbol == "*" else 0)
    if symbol in ("**", "^"):
        digits = re.findall(r"\d+", str(node.args[1]))
        power = max((int(number[:7]) for number in digits), default=1)
        count = sum(math.comb(counts[0], size) for size in range(1, min(power, 64) + 1))
        return max(counts[0] ** min(power, 64), power), count
    return 0, counts[0] if symbol == "-" else sum(counts)


def fewest_columns(terms: Iterable[Any], columns: Mapping[str, pl.Series]) -> int:
    """A lower bound on the design matrix's width. A category of k levels takes k − 1 columns."""

    def width(factor: str) -> int:
        found = _ONE_COLUMN.fullmatch(factor)
        if not (found and found[2] in columns):
            return 1
        cells = columns[found[2]]
        return cells.n_unique() - 1 if found[1] or cells.dtype == pl.Enum else 1

    return sum(math.prod(width(factor.expr) for factor in term.factors) for term in terms)
