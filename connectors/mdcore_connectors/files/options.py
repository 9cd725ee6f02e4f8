"""The options that settle what a file leaves ambiguous."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class FileOptions:
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    earliest_year: int | None = None
    header_row: int | None = None
    no_header: bool = False
    skip_rows: int | None = None
    skip_rows_after_header: int | None = None
    skip_footer: int | None = None
    sheet: str | None = None
    member: str | None = None
    missing_values: Sequence[str] = ()
    text_columns: Sequence[str] = ()
    keep_blank_rows: bool = False
    keep_index: bool = False

    def kept_records(self, count: int) -> slice:
        """The records that are data, for a format that has no header row to find."""
        first = min(self.skip_rows_after_header or 0, count)
        return slice(first, max(count - (self.skip_footer or 0), first))


def option(key: str, *values: object) -> str:
    """An option as a message names it: the flag with each of its values, then the job key."""
    flag = "--" + key.replace("_", "-")
    return f"{' or '.join(f'{flag} {value}' for value in values) or flag} (`source.{key}`)"
