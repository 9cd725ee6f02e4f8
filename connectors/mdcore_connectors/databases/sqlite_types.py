"""SQLite's types. A column may hold values of any type, so every row is checked."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.databases.base import Database
from mdcore_connectors.databases.probes import flag, maximum_of_each
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Expression

_CLASSES = ("integer", "real", "text", "blob")
_EXACT_DIGITS = 15  # The decimal digits that a REAL holds exactly.
_BY_AFFINITY: tuple[tuple[str, pl.DataType], ...] = (
    ("INT", pl.Int64()),
    ("CHAR|CLOB|TEXT", pl.String()),
    ("BLOB", pl.Binary()),
    ("REAL|FLOA|DOUB|NUM|DEC", pl.Float64()),
)
_STORED_AS: dict[pl.DataType, str] = {
    pl.Boolean(): "BOOLEAN",
    pl.String(): "TEXT",
    pl.Binary(): "BLOB",
    pl.Date(): "DATE",
    pl.Time(): "TIME",
}


def safe_declaration(declared: str) -> str:
    """The declared type if it is safe to repeat in CREATE TABLE, or else the empty string.

    A declared type can be any text. ANY is dropped too: outside a STRICT table it turns '007' into
    7.
    """
    is_plain = re.fullmatch(r"[A-Za-z]\w*( [A-Za-z]\w*)* ?(\(\d+(, ?\d+)?\))?", declared)
    return declared if is_plain and declared.upper() != "ANY" else ""


def _literal(text: str) -> Expression:
    return sql.constant(f"'{text}'")


def _declared_type_test(name: str, declared: str) -> tuple[pl.DataType, Expression] | None:
    """For a declared type such as DATE: its dtype, and a SQL test that a value really is one."""
    value, word = sql.column(name), declared.upper()
    if word.startswith("BOOL"):
        return pl.Boolean(), value.in_([sql.number(0), sql.number(1)])
    if word == "DATE":
        return pl.Date(), sa.func.date(value, _literal("+0 days")) == value
    if word in ("DATETIME", "TIMESTAMP"):
        seconds, rest = sa.func.substr(value, 1, 19), sa.func.substr(value, 20)
        is_fraction = sa.func.rtrim(rest, _literal("0123456789")) == _literal(".")
        tail = (rest == _literal("")) | (is_fraction & sa.func.length(rest).between(2, 7))
        return pl.Datetime("us"), (sa.func.datetime(seconds, _literal("+0 days")) == seconds) & tail
    sized = re.fullmatch(r"(?:DECIMAL|NUMERIC) ?\((\d+), ?(\d+)\)", word)
    if sized and int(sized[2]) <= int(sized[1]) <= _EXACT_DIGITS:
        precision, scale = int(sized[1]), int(sized[2])
        in_range = sa.func.abs(value) < 10 ** (precision - scale)
        return pl.Decimal(precision, scale), (sa.func.round(value, scale) == value) & in_range
    return None


def describe(db: Database, relation: sa.FromClause, declared: dict[str, str]) -> list[Column]:
    claims = {name: _declared_type_test(name, word) for name, word in declared.items()}
    tests: list[Expression] = []
    for name, claim in claims.items():
        value = sql.column(name)
        tests += [sa.func.typeof(value) == _literal(kind) for kind in _CLASSES]
        exact = value.between(sql.number(-(2**53)), sql.number(2**53))
        tests.append(tests[-4] & sa.not_(exact))
        meets = sa.func.coalesce(claim[1], 0) == 1 if claim else sa.true()
        tests.append(value.is_not(None) & sa.not_(meets))
    flags = iter(maximum_of_each(db, relation, [flag(test) for test in tests]))
    columns = []
    for name, claim in claims.items():
        held = {kind for kind in _CLASSES if next(flags)}
        is_wide, breaks_claim = next(flags), next(flags)
        dtype = claim[0] if claim and not breaks_claim else _dtype(declared[name], held, is_wide)
        column = Column(name, dtype or pl.String(), declared[name])
        mixed = replace(column, form="other", irregularity="values of several types")
        columns.append(column if dtype else mixed)
    return columns


def _dtype(declared: str, held: set[str], is_wide: int) -> pl.DataType | None:
    """The dtype for the storage classes that a column holds, or None if no one dtype fits them.

    `is_wide` says that it holds an integer that a float would round.
    """
    if not held:
        found = (dtype for words, dtype in _BY_AFFINITY if re.search(words, declared.upper()))
        return next(found, pl.String())
    if held == {"integer", "real"}:
        return None if is_wide else pl.Float64()
    by_class = dict(
        zip(_CLASSES, (pl.Int64(), pl.Float64(), pl.String(), pl.Binary()), strict=True)
    )
    return by_class[held.pop()] if len(held) == 1 else None


def as_series(values: Sequence[Any], column: Column) -> pl.Series:
    dtype = column.dtype
    if column.form == "other":
        return pl.Series([_as_text(value) for value in values], dtype=pl.String)
    if column.as_text or dtype == pl.String or dtype.is_temporal():
        return pl.Series(values, dtype=pl.String)
    if isinstance(dtype, pl.Decimal):
        texts = [None if value is None else f"{value:.{dtype.scale}f}" for value in values]
        return pl.Series(texts, dtype=pl.String)
    if dtype == pl.Binary:
        return pl.Series(values, dtype=pl.Binary)
    return pl.Series(values, dtype=pl.Float64 if dtype.is_float() else pl.Int64)


def _as_text(value: object) -> str | None:
    if isinstance(value, bytes):
        return "\\x" + value.hex()
    return None if value is None else str(value)


def sql_type_for(column: Column, facts: ValueFacts) -> str | None:
    dtype = column.dtype
    if facts.above_int64 or dtype == pl.Int128 or dtype.is_nested():
        return None
    if isinstance(dtype, pl.Decimal):
        fits = dtype.precision <= _EXACT_DIGITS
        return f"DECIMAL({dtype.precision},{dtype.scale})" if fits else None
    if dtype.is_numeric():
        return "REAL" if dtype.is_float() else "BIGINT"
    return "TIMESTAMP" if isinstance(dtype, pl.Datetime) else _STORED_AS.get(dtype)
