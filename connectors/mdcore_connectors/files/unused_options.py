"""Which options each kind of file obeys, and a warning for any other that was given."""

from collections.abc import Set
from dataclasses import fields

from mdcore_connectors.columns import Note
from mdcore_connectors.files.options import FileOptions, option

# An option that is listed nowhere is reported, so a new one cannot be ignored in silence.
FOR_ANY_FILE = frozenset({"member"})
FOR_CELLS = FOR_ANY_FILE | {
    *("skip_rows_after_header", "skip_footer"),
    *("decimal", "date_order", "earliest_year", "missing_values", "text_columns"),
}
FOR_ROWS = FOR_CELLS | {"header_row", "no_header", "skip_rows", "keep_blank_rows"}

TYPED_TABLE = "a table with column types of its own"
_INSTEAD = {
    "missing_values": "A column's `missing_values` go under `columns` in a job file.",
}


def note_unused_options(
    file_name: str, read_as: str, used: Set[str], options: FileOptions, notes: list[Note]
) -> None:
    given = [field.name for field in fields(options) if getattr(options, field.name)]
    if unused := [key for key in given if key not in used]:
        remedies = [_INSTEAD[key] for key in unused if key in _INSTEAD]
        remedies = remedies or [f"Leave {'them' if len(unused) > 1 else 'it'} out."]
        message = (
            f"{file_name} was read as {read_as}, so {', '.join(map(option, unused))} had no "
            f"effect. {' '.join(remedies)}"
        )
        notes.append(Note("option_ignored", message, severity="warning"))
