"""Any supported file to a frame."""

from pathlib import Path

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.cell_types import with_types
from mdcore_connectors.files.delimited import delimited_rows
from mdcore_connectors.files.grid import to_grid
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.workbook import workbook_rows

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_file(path: Path, options: FileOptions) -> tuple[pl.DataFrame, list[Note]]:
    """The content decides the format where it can, since files are often misnamed."""
    notes: list[Note] = []
    try:
        with path.open("rb") as file:
            mark = file.read(4)
        if mark == b"PAR1" or path.suffix.lower() in (".parquet", ".pq"):
            return _read_parquet(path), notes
        if mark in _WORKBOOK_MARKS or path.suffix.lower() in (".xlsx", ".xlsm", ".ods"):
            rows, delimiter = workbook_rows(path, options, notes), ","
        else:
            rows, delimiter = delimited_rows(path, options, notes)
        return with_types(
            to_grid(path.name, rows, options, notes), delimiter, options, notes
        ), notes
    except FileNotFoundError:
        raise SourceError(f"There is no file {path}. Check the path.") from None
    except OSError as error:
        raise SourceError(f"{path} cannot be read: {error.strerror}. Check its access.") from None


def _read_parquet(path: Path) -> pl.DataFrame:
    try:
        frame = pl.read_parquet(path, glob=False)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise SourceError(
            f"{path.name} cannot be read as Parquet ({str(error).splitlines()[0]}). "
            "Write or download it again."
        ) from None
    return pl.DataFrame([_portable(series.alias("")).alias(series.name) for series in frame])


def _portable(series: pl.Series) -> pl.Series:
    if isinstance(series.dtype, pl.Extension):
        series = series.ext.storage()
    if isinstance(series.dtype, pl.Categorical | pl.Enum | pl.Null):
        return series.cast(pl.String)
    return series.cast(pl.Float32) if series.dtype == pl.Float16 else series
