"""A spreadsheet's cells as rows of exact text."""

import re
import zipfile
import zlib

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError, suggestion
from mdcore_connectors.files.formats import DataFile
from mdcore_connectors.files.options import FileOptions, option
from mdcore_connectors.files.rows import Rows, StoredNumber
from mdcore_connectors.files.unpacking import largest_unpacked

# What calamine reads as an empty cell although it is not one, found in the sheets' XML.
_UNREAD_CELLS = {
    "formulas_without_values": (
        rb"</f>(?:<v ?/>|<v></v>)?</c>",
        "has formulas with no saved result, which count as missing. Open it in a spreadsheet "
        "program and save it again.",
    ),
    "merged_cells": (
        rb'number-rows-spanned="(?!1")',
        "has cells merged over several rows, and all but the first count as missing. Save it "
        "as .xlsx, or unmerge them.",
    ),
}
# A formula whose result is the empty text is written with t="str", and has been calculated.
_EMPTY_TEXT_RESULT = re.compile(rb't="str"[^>]*><f[^>]*>[^<]*</f>')


def workbook_rows(file: DataFile, options: FileOptions, notes: list[Note]) -> Rows:
    try:
        if zipfile.is_zipfile(file.path):
            _inspect_parts(file, notes)
        with file.path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        sheet = _choose_sheet(book, file.name, options.sheet, notes)
        cells = [[_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise SourceError(
            f"{file.name} cannot be read as a workbook ({error}). Save it again as .xlsx, "
            "without a password."
        ) from None
    across, copied = [], 0
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if top < len(cells) and left < len(cells[top]) and cells[top][left]:
            for row in cells[top + 1 : bottom + 1]:
                row[left], copied = cells[top][left], copied + 1
            if right > left:
                across.append(top + 1)
    if copied:
        message = f"In {file.name}, each row of a merged cell takes its value: {copied:,} in all."
        notes.append(Note("merged_cells_filled", message))
    return Rows(file.name, enumerate(cells, 1), merged_across=across)


def _inspect_parts(file: DataFile, notes: list[Note]) -> None:
    with zipfile.ZipFile(file.path) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".bin"))]
        if (size := sum(part.file_size for part in parts)) > largest_unpacked(file.path):
            raise SourceError(
                f"{file.name} unpacks to {size // 2**20:,} MiB, over the limit for a workbook of "
                "its size. If you trust it, save its sheet as CSV."
            )
        found = set()
        for part in parts:
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml|content\.xml", part.filename):
                xml = _EMPTY_TEXT_RESULT.sub(b"", archive.read(part))
                found |= {code for code, (sign, _) in _UNREAD_CELLS.items() if re.search(sign, xml)}
    for code in sorted(found):
        notes.append(Note(code, f"{file.name} {_UNREAD_CELLS[code][1]}", severity="warning"))


def _choose_sheet(
    book: CalamineWorkbook, file_name: str, wanted: str | None, notes: list[Note]
) -> CalamineSheet:
    if wanted is not None:
        if wanted not in book.sheet_names:
            hint = suggestion(wanted, book.sheet_names)
            raise SourceError(f"{file_name} has no sheet {wanted!r}. {hint}")
        return book.get_sheet_by_name(wanted)
    used = [sheet for sheet in map(book.get_sheet_by_name, book.sheet_names) if sheet.height]
    if not used:
        raise SourceError(f"{file_name} is empty. It needs a row of column names, then the data.")
    visible = {s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible}
    shown = [sheet for sheet in used if sheet.name in visible]
    # A cover or notes sheet often comes first.
    tables = [sheet for sheet in shown if sheet.width > 1 and sheet.height > 2]
    chosen = tables[0] if tables else max(shown or used, key=lambda sheet: sheet.height)
    if len(used) > 1:
        is_plain = len(shown) == len(tables) == 1
        message = (
            f"{file_name} has {'hidden' if is_plain else 'several'} sheets, and {chosen.name!r} "
            f"was read. Choose another with {option('sheet')}."
        )
        notes.append(Note("sheet_chosen", message, severity="info" if is_plain else "warning"))
    return chosen


def _text(cell: object) -> str:
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return str(cell)
    is_whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53
    return StoredNumber(int(cell) if is_whole else cell)
