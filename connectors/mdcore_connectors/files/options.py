"""The options that settle what a file leaves ambiguous."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class FileOptions:
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    missing_values: Sequence[str] = ()
    text_columns: Sequence[str] = ()
    keep_blank_rows: bool = False
