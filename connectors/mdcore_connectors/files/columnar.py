"""Parquet, Arrow (Feather) and ORC: formats that give each column its type."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mdcore_connectors.columns import Note
from mdcore_connectors.files.formats import DataFile, damaged
from mdcore_connectors.files.options import FileOptions, option
from mdcore_connectors.names import Namer

_FORMAT_NAMES = {"parquet": "Parquet", "arrow": "Arrow", "orc": "ORC"}
POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)
ARROW_ERRORS = (pa.ArrowException, OSError, UnicodeError)
_NOT_IN_POLARS = (
    *(pa.types.is_decimal256, pa.types.is_list_view, pa.types.is_large_list_view),
    *(pa.types.is_run_end_encoded, pa.types.is_union, pa.types.is_interval),
)
_NANOSECOND_YEARS = range(1678, 2262)


def read_columnar(
    file: DataFile, kind: str, options: FileOptions, notes: list[Note]
) -> tuple[pl.DataFrame, set[str]]:
    """The table, and which of the options that only some files obey were used."""
    try:
        if kind == "parquet":
            columns, schema = _read_parquet(file, notes)
        else:
            table = _read_orc(file) if kind == "orc" else _read_arrow(file)
            columns, schema = from_arrow(table, notes), table.schema
    except (*POLARS_ERRORS, *ARROW_ERRORS) as error:
        raise damaged(file, _FORMAT_NAMES[kind], error) from None
    frame = storable(columns)
    for name, labels in range_indexes(schema, frame.columns, frame.height).items():
        frame = frame.with_columns(pl.Series(name, labels, pl.Int64))
    return without_row_numbers(frame, schema, options.keep_index, notes)


def storable(columns: Iterable[pl.Series]) -> pl.DataFrame:
    return pl.DataFrame([_with_storable_type(s.alias("")).alias(s.name) for s in columns])


def _read_arrow(file: DataFile) -> pa.Table:
    with pa.OSFile(str(file.path)) as stream:
        mark = stream.read(4)
        stream.seek(0)
        if mark == b"FEA1":  # The first version of Feather, which is not Arrow's own format.
            from pyarrow import feather

            table = feather.read_table(stream)
        else:
            table = (pa.ipc.open_file if mark == b"ARRO" else pa.ipc.open_stream)(stream).read_all()
    table.validate(full=True)  # Arrow trusts a file's offsets, and damaged ones crash it.
    return table


def _read_orc(file: DataFile) -> pa.Table:
    from pyarrow import orc

    with pa.OSFile(str(file.path)) as stream:
        return orc.read_table(stream)


def _read_parquet(file: DataFile, notes: list[Note]) -> tuple[list[pl.Series], pa.Schema]:
    """Read with Polars, which needs less memory, or with pyarrow if Polars would fail.

    pyarrow is also used if Polars would change a value.
    """
    try:
        parquet = pq.ParquetFile(file.path, coerce_int96_timestamp_unit="us")
    except ARROW_ERRORS:
        return pl.read_parquet(file.path, glob=False).get_columns(), pa.schema([])
    with parquet:
        schema = parquet.schema_arrow
        too_far = beyond_nanoseconds(parquet, notes)
        if not too_far and all(polars_supports(field.type) for field in schema):
            try:
                return pl.read_parquet(file.path, glob=False).get_columns(), schema
            except POLARS_ERRORS:
                pass
        with pq.ParquetFile(file.path) as in_nanoseconds:
            table = in_nanoseconds.read()
        for name in too_far:
            table = table.set_column(schema.get_field_index(name), name, parquet.read([name])[0])
    return from_arrow(table, notes), schema


def beyond_nanoseconds(parquet: pq.ParquetFile, notes: list[Note]) -> list[str]:
    """The INT96 columns, as Spark and Hive write them, with dates such as 9999-12-31.

    Both libraries read INT96 as nanoseconds, and change what does not fit without an error.
    """
    names = []
    for field in int96_fields(parquet):
        if pa.types.is_timestamp(field.type):
            batches = parquet.iter_batches(columns=[field.name])
            years = (y for b in batches for y in pc.min_max(pc.year(b[0])).as_py().values())
            if all(year is None or year in _NANOSECOND_YEARS for year in years):
                continue
        names.append(field.name)
        message = f"{field.name} is read to the microsecond, so that any year fits."
        notes.append(Note("read_in_microseconds", message, field.name))
    return names


def int96_fields(parquet: pq.ParquetFile) -> list[pa.Field]:
    paths = [leaf.path for leaf in parquet.schema if leaf.physical_type == "INT96"]
    return [
        field
        for field in (parquet.schema_arrow if paths else ())
        if field.name in paths
        or (field.type.num_fields and any(path.startswith(f"{field.name}.") for path in paths))
    ]


def _nested_types(kind: pa.DataType) -> Iterator[pa.DataType]:
    yield kind
    for position in range(kind.num_fields):
        yield from _nested_types(kind.field(position).type)


def _has_offset_zone(kind: pa.DataType) -> bool:
    return pa.types.is_timestamp(kind) and (kind.tz or "").startswith(("+", "-"))


def polars_supports(kind: pa.DataType) -> bool:
    """Whether Polars can read this Arrow type. Just trying it would print a panic."""
    return not any(
        (_has_offset_zone(part) and not part.tz.endswith(":00"))
        or any(is_lacking(part) for is_lacking in _NOT_IN_POLARS)
        for part in _nested_types(kind)
    )


def from_arrow(
    table: pa.Table, notes: list[Note], scales: Mapping[str, Sequence[int]] | None = None
) -> list[pl.Series]:
    """If `table` is part of a file, `scales` has the `fitting_scales` of the whole columns."""
    namer, columns = Namer(table.column_names), dict[str, pl.Series]()
    for position, (field, values) in enumerate(zip(table.schema, table.columns, strict=True), 1):
        name = field.name
        if name in columns:
            name = namer.claim(name, f"_{position}")
            message = f"Column {position} repeats an earlier name: it is {name}."
            notes.append(Note("column_renamed", message, name))
        if not polars_supports(values.type):
            values = _converted(values, (scales or {}).get(name))
            message = f"{name} has the type {field.type}, and is read as {values.type}."
            is_text = values.type == pa.string()
            notes.append(Note("type_converted", message, name, "warning" if is_text else "info"))
        # The field's metadata names an extension type, such as a pandas period.
        alone = pa.schema([pa.field("values", values.type, metadata=field.metadata)])
        columns[name] = pl.DataFrame(pa.table([values], schema=alone)).to_series().alias(name)
    return list(columns.values())


def fitting_scales(values: pa.ChunkedArray) -> list[int]:
    """The scales at which a wide decimal's values fit in 38 digits, the best first."""
    fitting = []
    for scale in (values.type.scale, 18, 9):  # BigQuery's scale of 38 leaves no whole digits.
        with suppress(pa.ArrowInvalid, ValueError):
            values.cast(pa.decimal128(38, scale))
            fitting.append(scale)
    return fitting


def _converted(values: pa.ChunkedArray, scales: Sequence[int] | None) -> pa.ChunkedArray:
    """The same values in a type that Polars has. Text is the last resort."""
    kind = values.type
    if _has_offset_zone(kind):
        return values.cast(pa.timestamp(kind.unit, "UTC"))
    if pa.types.is_decimal256(kind):
        if scales := fitting_scales(values) if scales is None else scales:
            return values.cast(pa.decimal128(38, scales[0]))
        texts = [None if value is None else f"{value:f}" for value in values.to_pylist()]
    elif pa.types.is_run_end_encoded(kind) and polars_supports(kind.value_type):
        return pc.run_end_decode(values)
    else:
        texts = [None if v is None else json.dumps(v, default=str) for v in values.to_pylist()]
    return pa.chunked_array([texts], pa.string())


def _with_storable_type(series: pl.Series) -> pl.Series:
    if isinstance(dtype := series.dtype, pl.Extension):
        series = series.ext.storage()
        if dtype.ext_name() == "pandas.period":
            return _period_names(series, json.loads(dtype.ext_metadata() or "{}").get("freq"))
    if isinstance(series.dtype, pl.Categorical | pl.Enum | pl.Null):
        return series.cast(pl.String)
    return series.cast(pl.Float32) if series.dtype == pl.Float16 else series


def _period_names(ordinals: pl.Series, frequency: str) -> pl.Series:
    """Turn pandas periods into text. pandas stores 2020-01 as 600, the months since 1970."""
    import pandas as pd

    names = {n: str(pd.Period(ordinal=n, freq=frequency)) for n in ordinals.drop_nulls().unique()}
    return ordinals.replace_strict(names, default=None, return_dtype=pl.String)


def _pandas_index(schema: pa.Schema) -> list[Any]:
    try:
        return list(schema.pandas_metadata["index_columns"])
    except (KeyError, TypeError, ValueError):
        return []


def range_indexes(schema: pa.Schema, names: Sequence[str], rows: int) -> dict[str, range]:
    """The named pandas indexes of which the file holds only the ends. They become columns."""
    found = {}
    for index in _pandas_index(schema):
        if isinstance(index, dict):
            name, labels = index["name"], range(index["start"], index["stop"], index["step"])
            if name is not None and str(name) not in names and len(labels) == rows:
                found[str(name)] = labels
    return found


def without_row_numbers(
    frame: pl.DataFrame, schema: pa.Schema, keep: bool, notes: list[Note]
) -> tuple[pl.DataFrame, set[str]]:
    """Drop a pandas index that only numbers the rows, since it would be used as a predictor.

    Also returns the options that had a use.
    """
    used = set()
    for index in _pandas_index(schema):
        if isinstance(index, str) and _holds_row_numbers(frame, index):
            used.add("keep_index")
            if not keep:
                frame = frame.drop(index)
                message = (
                    f"{index} holds the row numbers of a pandas frame, and was left out. "
                    f"Keep it with {option('keep_index')}."
                )
                notes.append(Note("index_skipped", message, index, "warning"))
    return frame, used


def _holds_row_numbers(frame: pl.DataFrame, index: str) -> bool:
    is_unnamed = index in frame.columns and re.fullmatch(r"__index_level_\d+__", index)
    return bool(is_unnamed) and frame.schema[index].is_integer() and frame.width > 1
