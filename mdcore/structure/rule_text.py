"""Reading a rule from its text, and writing it back."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import polars as pl

from mdcore.data.columns import Table
from mdcore.data.expressions import Expression
from mdcore.data.ordering import require_sortable
from mdcore.data.roles import is_text
from mdcore.errors import InputError, require_columns
from mdcore.structure.cells import cells_of
from mdcore.structure.polynomials import NUMBER, Polynomial, added, column_named, multiplied_out
from mdcore.structure.rounding import with_tolerance
from mdcore.structure.rule_forms import (
    Condition,
    Dependency,
    Equation,
    Form,
    Formula,
    Order,
    Product,
    RowForm,
    for_sql,
)

_QUOTED = r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`"""
_TOKEN = re.compile(rf"{_QUOTED}|{NUMBER}(?!\w)|\w+|->>?|--|<=>|<>|[<>=!]=|\S")
_DOTTED = re.compile(rf"{_QUOTED}|[^\W\d]\w*(?:\.\w*)+")
_OTHER_ROWS = re.compile(
    r"(?i)\)\s*over\b|\b(?:lag|lead|shift|diff|cum_?sum|\w+_value|row_number|\w*rank|ntile|"
    r"sum|avg|min|max|count|median|first|last)\s*\("
)
_COMPARISONS = {"=", "==", "<", "<=", ">", ">="}
_LOGIC = {"AND", "OR", "XOR", "NOT", "IS", "IN", "BETWEEN", "LIKE", "ILIKE", "<>", "!=", "<=>"}
_RESERVED = _LOGIC | {
    *("ALL", "ANY", "ARRAY", "AS", "AT", "BY", "CASE", "CAST", "COLLATE", "CURRENT_DATE"),
    *("CURRENT_TIME", "CURRENT_TIMESTAMP", "CURRENT_USER", "DISTINCT", "ELSE", "END", "EXISTS"),
    *("FALSE", "FROM", "GROUP", "HAVING", "INTERVAL", "LIMIT", "NULL", "ON", "ORDER", "OVER"),
    *("SELECT", "SOME", "STRUCT", "TABLE", "THEN", "TOP", "TRIM", "TRUE", "UNION", "USER"),
    *("VALUES", "WHEN", "WHERE", "WITH"),
}


def parse_rule(text: str, table: Table, where: str) -> list[Form]:
    """A chain, or a dependency of several columns, gives several forms.

    `where` names the option that holds the text, for messages.
    """
    text = _DOTTED.sub(lambda m: quoted(m[0]) if m[0] in table.columns else m[0], text).strip()
    if _OTHER_ROWS.search(re.sub(_QUOTED, " ", text)):
        raise InputError(
            f"{where} looks at other rows, but a rule sees one row only. Add the other row's "
            "value or the total as a column and name that, or leave the rule out."
        )
    sides, operators = _split(text, {"->"})
    if operators:
        return _dependencies(sides, table, where)
    sides, operators = _split(text, _COMPARISONS)
    if not operators or _split(text, _LOGIC)[1]:
        return [_condition(text, table, where)]
    if not all(sides):
        raise InputError(f"{where} has a comparison with an empty side. Complete it.")
    return [
        _comparison(left, operator, right, table, where)
        for left, operator, right in zip(sides, operators, sides[1:], strict=False)
    ]


def derivation(name: str, sql: str, table: Table) -> Equation | Formula | None:
    """What a column's `derive` states. None if the column or the expression is not numeric."""
    if not table.columns[name].series.dtype.is_numeric():
        return None
    return _definition(name, sql, table, f"columns.{name}.derive", counts_days=False)


def as_text(form: Form) -> str:
    """`parse_rule` reads it back as the same form."""
    match form:
        case Dependency(keys, column):
            return f"{', '.join(map(quoted, keys))} -> {quoted(column)}"
        case Order(low, high, strict):
            return f"{quoted(low)} {'<' if strict else '<='} {quoted(high)}"
        case Formula(target, sql):
            return f"{quoted(target)} = {sql}"
        case Condition(sql):
            return sql
    first, *rest = form.terms
    if rest and not first.columns and all(t.factor == -1 and len(t.columns) == 1 for t in rest):
        return f"{' + '.join(map(quoted, (*form.inputs, form.target)))} = {_number(first.factor)}"
    signed = " ".join(f"{'-' if t.factor < 0 else '+'} {_unsigned(t)}" for t in form.terms)
    return f"{quoted(form.target)} = {'-' * (first.factor < 0)}{signed[2:]}"


def quoted(name: str) -> str:
    """The name as SQL needs it."""
    if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) and name.upper() not in _RESERVED:
        return name
    return '"' + name.replace('"', '""') + '"'


def is_safe_in_sql(name: str) -> bool:
    """Polars reads some names as patterns, even in quotes."""
    return name not in ("", "*") and not (name.startswith("^") and name.endswith("$"))


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _unsigned(term: Product) -> str:
    size, names = abs(term.factor), " * ".join(map(quoted, term.columns))
    if not names or size == 1:
        return names or _number(size)
    divisor = float(f"{1 / size:.6g}")
    if 1 / divisor == size and len(_number(size)) > 10:
        return f"{names} / {_number(divisor)}"
    return f"{_number(size)} * {names}"


def _split(text: str, separators: set[str]) -> tuple[list[str], list[str]]:
    """The parts between the separators that are outside all brackets, and those separators."""
    parts, found, start, depth = [], [], 0, 0
    for token in _TOKEN.finditer(text):
        word = token[0].upper()
        depth += (word in ("(", "[", "CASE")) - (word in (")", "]", "END") and depth > 0)
        if depth == 0 and word in separators:
            parts.append(text[start : token.start()].strip())
            found.append(word)
            start = token.end()
    return [*parts, text[start:].strip()], found


def _dependencies(sides: Sequence[str], table: Table, where: str) -> list[Form]:
    lists = [_split(side, {","})[0] for side in sides]
    if len(lists) != 2 or not all(map(all, lists)):
        raise InputError(
            f"{where} cannot be read as a dependency. Write columns on each side of one arrow, "
            "as in name, size -> price."
        )
    keys, columns = (
        tuple(dict.fromkeys(_lone_column(part) or part for part in parts)) for parts in lists
    )
    require_sortable(table.frame, [*keys, *columns], where)
    if both := set(keys) & set(columns):
        raise InputError(f"{where} has {min(both)!r} on both sides of the arrow. Remove one.")
    return [Dependency(keys, column) for column in columns]


def _lone_column(side: str) -> str | None:
    tokens = _TOKEN.findall(side)
    if len(tokens) != 1 or tokens[0].upper() in ("TRUE", "FALSE", "NULL"):
        return None
    return column_named(tokens[0])


def _kind(table: Table, name: str) -> str:
    dtype = table.columns[name].series.dtype
    if dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
        return "numbers"
    if dtype in (pl.Date, pl.Datetime):
        return "dates"
    return "text" if is_text(dtype) else f"{dtype.base_type()} values"


def _comparison(left: str, operator: str, right: str, table: Table, where: str) -> RowForm:
    first, second = _lone_column(left), _lone_column(right)
    if first is not None and second is not None:
        require_columns([first, second], table.columns, where)
        kinds = {_kind(table, first), _kind(table, second)}
        if first == second or (len(kinds) > 1 and kinds != {"dates", "text"}):
            raise InputError(
                f"{where} compares {first!r}, which holds {_kind(table, first)}, with "
                f"{second!r}, which holds {_kind(table, second)}. Name two columns of one kind."
            )
        is_ordered = kinds <= {"numbers", "dates", "Time values", "Duration values"}
        if operator[0] != "=" and is_ordered:
            low, high = (first, second) if operator[0] == "<" else (second, first)
            return Order(low, high, strict=len(operator) == 1)
    if operator[0] == "=" and (form := _equality(left, right, table, where)):
        return form
    return _condition(f"{left} {operator} {right}", table, where)


def _equality(left: str, right: str, table: Table, where: str) -> Equation | Formula | None:
    for target, sql in ((_lone_column(left), right), (_lone_column(right), left)):
        if target is not None:
            require_columns([target], table.columns, where)
            if form := _definition(target, sql, table, where):
                return form
    first, second = (multiplied_out(_TOKEN.findall(side)) for side in (left, right))
    if first is None or second is None:
        return None
    rest = added(second, first, -1.0)
    for columns in [*reversed(first), *second]:
        if len(columns) == 1 and [c for c in rest if columns[0] in c] == [columns]:
            factor = -rest.pop(columns)
            return _equation(columns[0], {c: f / factor for c, f in rest.items()}, table, where)
    return None


def _definition(
    target: str, sql: str, table: Table, where: str, counts_days: bool = True
) -> Equation | Formula | None:
    terms = multiplied_out(_TOKEN.findall(sql))
    if terms is not None:
        names = {name for own in terms for name in own} & set(table.columns)
        has_dates = any(_kind(table, name) == "dates" for name in names)
        if has_dates and not counts_days:
            return None
        if not has_dates or all(len(own) < 2 for own in terms):
            return _equation(target, terms, table, where)
    inputs = Expression(sql, where).columns
    require_columns(inputs, table.columns, where)
    if not inputs or target in inputs or not table.columns[target].series.dtype.is_numeric():
        return None
    rows = _first_rows(table, inputs, sql if counts_days else "")
    if not Expression(sql, where).evaluate(rows).dtype.is_numeric():
        return None
    return with_tolerance(Formula(target, sql), cells_of(table, [target, *inputs]))


def _equation(target: str, terms: Polynomial, table: Table, where: str) -> Equation | None:
    form = Equation(target, tuple(Product(factor, names) for names, factor in terms.items()))
    require_columns(form.columns, table.columns, where)
    if not form.inputs or target in form.inputs:
        return None
    kinds = {_kind(table, name) for name in form.columns}
    adds_times = kinds <= {"dates", "Duration values"} and all(
        abs(term.factor) == len(term.columns) == 1 for term in form.terms
    )
    if kinds == {"numbers"} or adds_times:
        return with_tolerance(form, cells_of(table, form.columns))
    if kinds == {"numbers", "dates"}:
        return _in_days(form, table, where)
    if kinds == {"numbers", "text"}:
        name = next(name for name in form.columns if _kind(table, name) == "text")
        raise InputError(
            f"{where} does arithmetic with {name!r}, which holds text. Convert it to a number."
        )
    return None


def _in_days(form: Equation, table: Table, where: str) -> Equation | None:
    """A difference of dates among numbers. `end = start + days` is turned to give the days."""
    dates = tuple(name for name in form.columns if _kind(table, name) == "dates")
    terms = {term.columns: term.factor for term in form.terms}
    if not form.is_linear:
        return None
    if form.target in dates:
        number = next(name for name in form.inputs if name not in dates)
        factor = -terms.pop((number,))
        turned = {names: f / factor for names, f in {(form.target,): -1.0, **terms}.items()}
        return _equation(number, turned, table, where)
    if abs(sum(terms[(name,)] for name in dates)) > 1e-9:
        raise InputError(
            f"{where} equates a date with a number. Subtract one date from another, as in "
            "days = end_date - start_date."
        )
    return with_tolerance(replace(form, dates=dates), cells_of(table, form.columns))


def _condition(sql: str, table: Table, where: str) -> Condition:
    expression = Expression(sql, where)
    require_columns(expression.columns, table.columns, where)
    expression.holds(_first_rows(table, expression.columns, sql))
    return Condition(sql)


def _first_rows(table: Table, names: Iterable[str], sql: str) -> pl.DataFrame:
    """Enough to find an expression's type, and its mistakes."""
    heads = {name: table.columns[name].series.head(8) for name in names}
    return for_sql(heads, heads, sql)
