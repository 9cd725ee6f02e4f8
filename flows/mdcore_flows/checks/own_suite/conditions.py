"""Row conditions: which columns they need, and which rows they keep. They never run code."""

import ast
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import reduce
from typing import Any

import polars as pl

from mdcore_flows.checks.own_suite.values import (
    as_cell,
    as_floats,
    comparable,
    in_utc,
    is_moment,
)

Condition = Mapping[str, Any]  # As Great Expectations 1 saves it.
_COMPARISON = (
    *(ast.Expression, ast.BoolOp, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Name, ast.Constant),
    *(ast.List, ast.Tuple, ast.Load, ast.boolop, ast.cmpop, ast.unaryop, ast.BitAnd, ast.BitOr),
)
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def _leaves(condition: Condition) -> Iterator[Condition]:
    if condition["type"] in ("and", "or"):
        for inner in condition["conditions"]:
            yield from _leaves(inner)
    else:
        yield condition


def only_compares(condition: Condition) -> bool:
    """Whether a condition only compares values. pandas would run any function that it calls."""
    for leaf in _leaves(condition):
        if leaf["type"] == "pass_through":
            code = re.sub(r"`[\w .-]*`", "name", leaf["pass_through_filter"])
            try:
                nodes = ast.walk(ast.parse(code, mode="eval"))
            except (SyntaxError, ValueError, RecursionError, MemoryError):
                return False
            if not all(isinstance(node, _COMPARISON) for node in nodes):
                return False
    return True


def columns_in(condition: Condition, names: Sequence[str]) -> Iterator[str]:
    for leaf in _leaves(condition):
        yield from (leaf[key]["name"] for key in ("column", "other_column") if key in leaf)
        yield from (name for name in names if name in leaf.get("pass_through_filter", ""))


def rows_kept(
    condition: Condition, names: Sequence[str], cells_of: Callable[[str], pl.Series]
) -> pl.Series:
    """A mask of the rows that meet a condition.

    As in SQL, a comparison with a gap keeps no row. Conditions have no NOT, so it is safe to count
    such a comparison as false.
    """
    kind = condition["type"]
    if kind in ("and", "or"):
        masks = (rows_kept(inner, names, cells_of) for inner in condition["conditions"])
        return reduce(operator.and_ if kind == "and" else operator.or_, masks)
    if kind == "pass_through":
        used = {name: cells_of(name) for name in columns_in(condition, names)}
        return _by_pandas(condition["pass_through_filter"], used)
    cells = cells_of(condition["column"]["name"])
    cells = cells.fill_nan(None) if cells.dtype.is_float() else cells
    if kind == "nullity":
        return cells.is_null() if condition["is_null"] else cells.is_not_null()
    sign = condition["operator"]
    if kind == "column_comparison":
        other = cells_of(condition["other_column"]["name"])
        mask = _OPERATORS[sign](_orderable(cells), _orderable(other))
    elif sign in ("IN", "NOT_IN"):
        tests = (_compare(cells, "==", value).fill_null(False) for value in condition["parameter"])
        found = reduce(operator.or_, tests, cells.is_null() & False)
        mask = found if sign == "IN" else ~found & cells.is_not_null()
    else:
        mask = _compare(cells, sign, condition["parameter"])
    return pl.Series(mask).fill_null(False)


def _orderable(cells: pl.Series) -> pl.Series:
    if is_moment(cells.dtype):
        return in_utc(cells)
    return as_floats(cells) if cells.dtype in (pl.Object, pl.Float32) else cells


def _compare(cells: pl.Series, sign: str, literal: Any) -> pl.Series:
    value = as_cell(literal, cells.dtype)
    if cells.dtype == pl.Boolean:  # The older syntax can only spell it as text or a number.
        value = {"true": True, "1": True, "false": False, "0": False}[str(literal).lower()]
    elif isinstance(literal, float):
        cells, value = as_floats(cells), literal
    elif isinstance(literal, str) and cells.dtype.is_numeric():
        value = float(literal) if cells.dtype.is_float() else Decimal(literal)
    # Against a series, Polars widens both sides; a bare value would be cast to the column's type.
    mask: pl.Series = _OPERATORS[sign](_orderable(cells), pl.Series([value]))
    return mask


def _by_pandas(text: str, columns: Mapping[str, pl.Series]) -> pl.Series:
    plain = {
        name: comparable(cells, exact=False) if cells.dtype in (pl.Decimal, pl.Object) else cells
        for name, cells in columns.items()
    }
    mask = pl.DataFrame(plain).to_pandas().eval(text, local_dict={}, global_dict={})
    return pl.Series(mask.fillna(False).to_numpy(dtype=bool))
