"""Whether a column has the SQL type that a suite names."""

import re

import polars as pl

# Each type's spellings. The first is the one to which the others are converted.
_SYNONYMS = (
    ("SMALLINT", "INT2"),
    ("INTEGER", "INT", "INT4"),
    ("BIGINT",),
    ("REAL", "FLOAT4"),
    ("DOUBLE PRECISION", "DOUBLE", "FLOAT8"),
    ("NUMERIC", "DECIMAL", "NUMBER"),
    ("VARCHAR", "CHARACTER VARYING"),
    ("CHAR", "CHARACTER", "BPCHAR"),
    ("BOOLEAN", "BOOL"),
    ("TIMESTAMP", "TIMESTAMP WITHOUT TIME ZONE", "TIMESTAMP NTZ"),
    ("TIMESTAMPTZ", "TIMESTAMP WITH TIME ZONE", "TIMESTAMP TZ", "TIMESTAMP LTZ"),
    ("TIME", "TIME WITHOUT TIME ZONE"),
)
_USUAL = {spelling: group[0] for group in _SYNONYMS for spelling in group}
# For each Polars type, the SQL types that are read as it.
_READ_FROM: dict[type[pl.DataType], tuple[str, ...]] = {
    pl.Int8: ("TINYINT",),
    pl.UInt8: ("TINYINT",),
    pl.Int16: ("SMALLINT",),
    pl.UInt16: ("SMALLINT",),
    pl.Int32: ("INTEGER", "MEDIUMINT"),
    pl.UInt32: ("INTEGER", "MEDIUMINT"),
    pl.Int64: ("BIGINT",),
    pl.UInt64: ("BIGINT",),
    pl.Int128: ("HUGEINT", "NUMERIC"),
    pl.Float32: ("REAL", "FLOAT"),
    pl.Float64: ("DOUBLE PRECISION", "FLOAT"),
    pl.Decimal: ("NUMERIC",),
    pl.Object: ("NUMERIC",),
    pl.String: ("TEXT", "VARCHAR", "CHAR", "NVARCHAR", "STRING", "MEDIUMTEXT", "LONGTEXT"),
    pl.Boolean: ("BOOLEAN",),
    pl.Date: ("DATE",),
    pl.Datetime: ("TIMESTAMP", "DATETIME"),
    pl.Time: ("TIME",),
    pl.Duration: ("INTERVAL",),
    pl.Binary: ("BYTEA", "BLOB", "BINARY", "VARBINARY"),
}
# A data file, SQLite and the generic path give every number in 64 bits, whatever was declared.
_KEEP_WIDTHS = ("postgresql", "duckdb", "mysql")
_ANY_WIDTH: dict[type[pl.DataType], tuple[str, ...]] = {
    pl.Int64: ("TINYINT", "SMALLINT", "INTEGER"),
    pl.Float64: ("REAL", "NUMERIC"),
}


def _parsed(type_name: str) -> tuple[str, str]:
    """Split a type's name into its usual spelling and its size, such as NUMERIC and (10,2)."""
    size = re.search(r"\(.*\)", type_name)
    words = re.sub(r"\(.*\)|_", " ", type_name.upper()).split()
    return _USUAL.get(" ".join(words), " ".join(words)), "".join(size[0].split()) if size else ""


def has_sql_type(wanted: str, dtype: pl.DataType, declared: str | None, backend: str) -> bool:
    """A name without a size fits any size. `declared` is the source's own type, if known."""
    name, size = _parsed(wanted)
    if declared:
        own_name, own_size = _parsed(declared)
        return name == own_name and size in ("", own_size)
    if isinstance(dtype, pl.Decimal) and size not in ("", f"({dtype.precision},{dtype.scale})"):
        return False
    if getattr(dtype, "time_zone", None):
        return name == "TIMESTAMPTZ" or (name == "TIMESTAMP" and backend not in _KEEP_WIDTHS)
    widths = () if backend in _KEEP_WIDTHS else _ANY_WIDTH.get(dtype.base_type(), ())
    return name in (*_READ_FROM.get(dtype.base_type(), ()), *widths)
