"""A spreadsheet's cells as rows of exact text."""

from collections.abc import Iterator
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError, suggestion
from mdcore_connectors.files.grid import Row
from mdcore_connectors.files.options import FileOptions


def workbook_rows(path: Path, options: FileOptions, notes: list[Note]) -> Iterator[Row]:
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if options.sheet is not None and options.sheet not in names:
            raise SourceError(
                f"{path.name} has no sheet {options.sheet!r}. {suggestion(options.sheet, names)}"
            )
        sheets = [book.get_sheet_by_name(n) for n in names if options.sheet in (None, n)]
        # A cover or notes sheet often comes first.
        sheet = next((s for s in sheets if s.width > 1 and s.height > 2), None)
        sheet = sheet or max(sheets, key=lambda s: s.height)
        cells = sheet.to_python(skip_empty_area=False)
    except CalamineError as error:
        raise SourceError(
            f"{path.name} cannot be read as a workbook ({error}). Save it again as .xlsx, "
            "without a password."
        ) from None
    if sum(s.height > 0 for s in sheets) > 1:
        notes.append(
            Note(
                "sheet_chosen",
                f"{path.name} has several sheets, and {sheet.name!r} was read. "
                "Choose another with --sheet (`source.sheet`).",
                severity="warning",
            )
        )
    return ((line, [_text(cell) for cell in row]) for line, row in enumerate(cells, 1))


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    return str(cell)
