"""Multiplying out arithmetic on columns into a sum of products."""

import math
import re
from collections.abc import Sequence

# The factor of each product of different columns. The constant is the product of none.
Polynomial = dict[tuple[str, ...], float]

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_MOST_PRODUCTS = 256


class _OtherArithmeticError(Exception):
    """The expression is no sum of products of different columns."""


def column_named(token: str) -> str | None:
    if len(token) > 1 and token[0] == token[-1] and token[0] in '"`':
        return token[1:-1].replace('""', '"') if token[0] == '"' else token[1:-1]
    return token if re.fullmatch(r"[^\W\d]\w*", token) else None


def multiplied_out(tokens: Sequence[str]) -> Polynomial | None:
    """None if it takes more than sums, products and division by constants."""
    waiting = list(reversed(tokens))
    try:
        whole = _sum(waiting)
    except _OtherArithmeticError:
        return None
    return None if waiting or not all(map(math.isfinite, whole.values())) else whole


def added(first: Polynomial, second: Polynomial, times: float = 1.0) -> Polynomial:
    total, spelling = dict(first), {frozenset(columns): columns for columns in first}
    for columns, factor in second.items():
        known = spelling.get(frozenset(columns), columns)
        total[known] = total.get(known, 0.0) + times * factor
    return {columns: factor for columns, factor in total.items() if factor}


def _sum(waiting: list[str]) -> Polynomial:
    total = _product(waiting)
    while waiting and waiting[-1] in ("+", "-"):
        sign = 1.0 if waiting.pop() == "+" else -1.0
        total = added(total, _product(waiting), sign)
    return total


def _product(waiting: list[str]) -> Polynomial:
    total = _operand(waiting)
    while waiting and waiting[-1] in ("*", "/"):
        operator, other = waiting.pop(), _operand(waiting)
        if operator == "*":
            total = _multiplied(total, other)
        elif list(other) == [()] and other[()]:
            total = {columns: factor / other[()] for columns, factor in total.items()}
        else:
            raise _OtherArithmeticError
    return total


def _multiplied(first: Polynomial, second: Polynomial) -> Polynomial:
    if min(len(first), len(second)) > 1 and len(first) * len(second) > _MOST_PRODUCTS:
        raise _OtherArithmeticError
    if {n for columns in first for n in columns} & {n for columns in second for n in columns}:
        raise _OtherArithmeticError
    return {a + b: x * y for a, x in first.items() for b, y in second.items() if x * y}


def _operand(waiting: list[str]) -> Polynomial:
    sign = 1.0
    while waiting and waiting[-1] in ("+", "-"):
        sign *= 1.0 if waiting.pop() == "+" else -1.0
    token = waiting.pop() if waiting else ""
    if token == "(":
        inner = _sum(waiting)
        if not waiting or waiting.pop() != ")":
            raise _OtherArithmeticError
        return added({}, inner, sign)
    if re.fullmatch(NUMBER, token):
        return added({}, {(): float(token)}, sign)
    name = column_named(token)
    if name is None or token.upper() in ("TRUE", "FALSE", "NULL"):
        raise _OtherArithmeticError
    return {(name,): sign}
