"""Turning an expectation into a question that the pandas engine answers as a warehouse would.

Great Expectations has no Polars engine, and its pandas engine differs from its SQL engine in types,
gaps and rounding. Where it differs, it is given the values that SQL would have compared.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Context, localcontext
from typing import Any

import polars as pl

from mdcore_flows.checks.gate import Question
from mdcore_flows.checks.own_suite import values
from mdcore_flows.checks.own_suite.type_names import has_sql_type

Arguments = Mapping[str, Any]
Cells = Mapping[str, pl.Series]  # By column name. The series are unnamed.
_ON_TYPES = re.compile("OfType|InTypeList|TypeToBe")
_ON_TEXT = re.compile("Regex|ValueLengths|Strftime|Parseable|JsonSchema")
# Great Expectations makes a float of each bound, so the warehouse too compares floats here.
_ON_FLOATS = re.compile("ColumnValuesToBeBetween|Mean|Median|Stdev|Quantile|ZScores|Outliers|KL")
_ON_EXTREMES = ("ExpectColumnMinToBeBetween", "ExpectColumnMaxToBeBetween")
_WIDE_ENOUGH = Context(prec=2000)


@dataclass(frozen=True)
class Origin:
    """What is known of the source, beyond its values."""

    backend: str = ""  # Empty for a data file.
    sql_types: Mapping[str, str] = field(default_factory=dict)  # As declared, by column.
    wide_numbers: Sequence[str] = ()  # Columns of numbers that are read as text.


def question_for(expectation: str, arguments: Arguments, cells: Cells, origin: Origin) -> Question:
    """`cells` holds the columns that the expectation names, in the rows that it applies to."""
    if _ON_TYPES.search(expectation):
        return _on_types(expectation, arguments, cells, origin)
    if "LikePattern" in expectation:
        return _on_like(expectation, arguments, cells, origin.backend)
    if _ON_TEXT.search(expectation):
        texts = {name: values.as_text(own) for name, own in cells.items()}
        return Question(expectation, arguments, pl.DataFrame(texts))
    if expectation == "ExpectColumnSumToBeBetween":
        cells = {name: _exactly_summable(own) for name, own in cells.items()}
        if cells[arguments["column"]].is_empty():  # SQL's sum of nothing is NULL, not 0.
            return _fixed_answer(False)
    elif expectation == "ExpectColumnStdevToBeBetween":
        cells = {name: _shifted_to_zero(own) for name, own in cells.items()}
    elif expectation == "ExpectMulticolumnSumToEqual":
        cells = _row_totals(cells)
    elif expectation == "ExpectColumnQuantileValuesToBeBetween":
        arguments = _discrete_quantiles(arguments, cells[arguments["column"]])
    elif expectation in _ON_EXTREMES and cells[arguments["column"]].dtype == pl.Float32:
        # A driver returns 0.1, where widening gives 0.10000000149.
        cells = {name: own.cast(pl.String).cast(pl.Float64) for name, own in cells.items()}
    exact = not _ON_FLOATS.search(expectation) and values.needs_exact_numbers([*cells.values()])
    frame = pl.DataFrame({name: values.comparable(own, exact) for name, own in cells.items()})
    return Question(expectation, _with_literals(arguments, cells, exact), frame)


def _all_true(truths: pl.Series, mostly: float = 1) -> Question:
    arguments = {"column": "holds", "value_set": [True], "mostly": mostly}
    return Question("ExpectColumnValuesToBeInSet", arguments, pl.DataFrame({"holds": truths}))


def _fixed_answer(holds: bool) -> Question:
    """A question that passes exactly if `holds`, for a result that has been worked out here."""
    arguments = {"column": "holds", "min_value": 1}
    return Question("ExpectColumnMinToBeBetween", arguments, pl.DataFrame({"holds": [int(holds)]}))


def _with_literals(arguments: Arguments, cells: Cells, exact: bool) -> Arguments:
    def literal(value: Any, key: str) -> Any:
        return values.comparable_literal(value, cells[arguments[key]], exact)

    changed = dict(arguments)
    if arguments.get("value_set"):
        changed["value_set"] = [literal(value, "column") for value in arguments["value_set"]]
    if pairs := arguments.get("value_pairs_set"):
        changed["value_pairs_set"] = [
            (literal(a, "column_A"), literal(b, "column_B")) for a, b in pairs
        ]
    if "column" in arguments and values.is_moment(cells[arguments["column"]].dtype):
        for key in arguments.keys() & {"min_value", "max_value"}:
            changed[key] = literal(arguments[key], "column")
    return changed


def _is_exact(cells: pl.Series) -> bool:
    return cells.dtype.is_integer() or cells.dtype in (pl.Decimal, pl.Object)


def _exactly_summable(cells: pl.Series) -> pl.Series:
    """The values to sum. Integers and decimals are added here, as floats would round each step."""
    present = cells.drop_nulls()
    if present.is_empty() or not _is_exact(cells):
        return present
    with localcontext(_WIDE_ENOUGH):
        return pl.Series([float(sum(present.to_list()))])


def _shifted_to_zero(cells: pl.Series) -> pl.Series:
    """Subtract the minimum from very long numbers, so that floats keep their standard deviation."""
    if not values.needs_exact_numbers([cells]):
        return cells
    numbers = cells.drop_nulls().to_list()
    lowest = min(numbers, default=0)
    return pl.Series([float(number - lowest) for number in numbers], dtype=pl.Float64)


def _row_totals(cells: Cells) -> Cells:
    """Put each row's exact sum in the first column and 0 in the others, keeping the gaps.

    pandas then finds the same sums, with no rounding between the terms.
    """
    if not all(map(_is_exact, cells.values())):
        return cells
    rows = list(zip(*(own.to_list() for own in cells.values()), strict=True))
    with localcontext(_WIDE_ENOUGH):
        totals = pl.Series([float(sum(filter(None, row))) for row in rows], dtype=pl.Float64)
    return {
        name: values.as_floats(own) * 0 + (totals if position == 0 else 0)
        for position, (name, own) in enumerate(cells.items())
    }


def _discrete_quantiles(arguments: Arguments, cells: pl.Series) -> Arguments:
    """Adjust each quantile so that pandas picks the value that SQL's `percentile_disc` would."""
    count, ranges = (
        values.as_floats(cells).drop_nulls().drop_nans().len(),
        arguments["quantile_ranges"],
    )
    if count < 2 or isinstance(arguments.get("allow_relative_error"), str):
        return arguments
    moved = [max(math.ceil(share * count) - 1, 0) / (count - 1) for share in ranges["quantiles"]]
    return {
        **arguments,
        "quantile_ranges": {**ranges, "quantiles": moved},
        "allow_relative_error": False,
    }


def _on_types(expectation: str, arguments: Arguments, cells: Cells, origin: Origin) -> Question:
    name = arguments["column"]
    own, declared = cells[name], origin.sql_types.get(name)
    wanted = arguments.get("type_list") or list(filter(None, [arguments.get("type_")]))
    if any(has_sql_type(kind, own.dtype, declared, origin.backend) for kind in wanted):
        return _fixed_answer(True)
    # The suite may name a pandas or Python type. Gaps are dropped, since they would turn integers
    # into floats.
    present = pl.DataFrame({name: own.drop_nulls()})
    others = [kind for kind in wanted if not kind.isupper() or kind == "O"]
    if wanted and not others:
        return _fixed_answer(False)
    return Question(expectation, arguments, present)


def _on_like(expectation: str, arguments: Arguments, cells: Cells, backend: str) -> Question:
    """Test LIKE patterns as regular expressions, since the pandas engine has no LIKE."""
    text = values.as_text(cells[arguments["column"]]).cast(pl.String)
    escape = arguments.get("escape") or ("" if backend in ("sqlite", "duckdb") else "\\")
    patterns = arguments.get("like_pattern_list") or [arguments["like_pattern"]]
    matches = pl.DataFrame(
        {
            str(number): text.str.contains(_like_as_regex(pattern, escape, backend))
            for number, pattern in enumerate(patterns)
        }
    )
    combine = pl.all_horizontal if arguments.get("match_on") == "all" else pl.any_horizontal
    found = matches.select(combine(pl.all())).to_series()
    return _all_true(~found if "NotMatch" in expectation else found, arguments.get("mostly", 1))


def _like_as_regex(pattern: str, escape: str, backend: str) -> str:
    def literal(character: str) -> str:
        code = f"\\x{{{ord(character):x}}}"
        ignores_case = backend == "mysql" or (backend == "sqlite" and character.isascii())
        return f"(?i:{code})" if ignores_case else code

    pieces, characters = [], iter(pattern)
    for character in characters:
        if character == escape:
            pieces.append(literal(next(characters, escape)))
        else:
            pieces.append({"%": ".*", "_": "."}.get(character) or literal(character))
    return rf"(?s)\A{''.join(pieces)}\z"
