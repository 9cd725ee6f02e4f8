"""JSON and JSON lines.

Python's parser is used because it hands over each number's digits. Those of Polars, pandas and
pyarrow infer a type, and round long numbers to floats.
"""

import json
import re
from collections.abc import Callable
from typing import Any

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError, suggestion
from mdcore_connectors.files.grid import Grid, grid_of_records, to_grid
from mdcore_connectors.files.options import FileOptions, option
from mdcore_connectors.files.rows import Rows, StoredNumber
from mdcore_connectors.files.unused_options import FOR_CELLS, FOR_ROWS, note_unused_options
from mdcore_connectors.names import Namer

_SUFFIXES = (".json", ".jsonl", ".ndjson")
_START = re.compile(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')
_SPACE = re.compile(r"[\s\x1e]*")
_CONSTANTS = {"NaN": None, "Infinity": StoredNumber("inf"), "-Infinity": StoredNumber("-inf")}


def is_json(text: str, suffix: str) -> bool:
    return suffix in _SUFFIXES or bool(_START.match(text))


def read_json(
    text: str,
    file_name: str,
    options: FileOptions,
    notes: list[Note],
    to_frame: Callable[[Grid], pl.DataFrame],
) -> pl.DataFrame:
    """A list of lists has no keys to name its columns, so its header is found as in a CSV."""
    try:
        documents = _documents(text, file_name)
        used = {"encoding"}
        if len(documents) > 1:
            records = documents
        else:
            records = _records(documents[0], options, notes)
            if isinstance(documents[0], dict) and records is documents[0].get(options.sheet):
                used.add("sheet")
        if records and all(isinstance(record, list) for record in records):
            note_unused_options(file_name, "JSON rows", FOR_ROWS | used, options, notes)
            rows = enumerate(([_text(cell) or "" for cell in row] for row in records), 1)
            return to_frame(to_grid(Rows(file_name, rows), options, notes))
        if not all(isinstance(record, dict) for record in records) or not any(records):
            raise SourceError(
                f"{file_name} holds no table. It needs a list of objects, or one object a line."
            )
        above = 0
        if len(documents) > 1:  # Only in JSON lines can a line precede the table.
            above = options.skip_rows or 0
            used.add("skip_rows")
        note_unused_options(file_name, "JSON objects", FOR_CELLS | used, options, notes)
        kept = options.kept_records(len(records[above:]))
        body = records[above:][kept]
        cells = _by_column(body, body if any(body) else records, notes)
        grid = grid_of_records(file_name, cells, above + kept.start)
        return _with_json_text(to_frame(grid), grid, cells, options, notes)
    except RecursionError:
        raise SourceError(f"{file_name} is nested too deeply to be a table. Flatten it.") from None
    except UnicodeError:
        raise SourceError(f"{file_name} has a \\u escape of half a character. Mend it.") from None


def _documents(text: str, file_name: str) -> list[Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            keys = [key for key, _ in pairs]
            repeated = next(key for key in keys if keys.count(key) > 1)
            raise SourceError(f"An object of {file_name} has {repeated!r} twice. Rename one.")
        return found

    decoder = json.JSONDecoder(
        parse_float=StoredNumber,
        parse_int=StoredNumber,
        parse_constant=_CONSTANTS.get,
        object_pairs_hook=without_repeats,
        strict=False,
    )
    documents: list[Any] = []
    at = 0
    while (space := _SPACE.match(text, at)) and (space.end() < len(text) or not documents):
        try:
            document, at = decoder.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            raise SourceError(
                f"Line {error.lineno} of {file_name} is not valid JSON ({error.msg}, at character "
                f"{error.colno}). Correct it, or write the file again."
            ) from None
        documents.append(document)
    return documents


def _records(document: Any, options: FileOptions, notes: list[Note]) -> list[Any]:
    """The rows of one document, in any of the layouts that APIs and pandas write."""
    if not isinstance(document, dict):
        return document if isinstance(document, list) else []
    names, rows = document.get("columns", []), document.get("data", [])
    is_split = _is_list_of(names, str) and _is_list_of(rows, list)
    if is_split and {len(row) for row in rows} == {len(set(names))} == {len(names)}:
        records = [dict(zip(names, row, strict=True)) for row in rows]
        return _with_row_labels(records, document.get("index"))
    if lists := {key: value for key, value in document.items() if _is_list_of(value, dict)}:
        return _chosen_list(lists, len(document), options.sheet, notes)
    values = list(document.values())
    if _is_list_of(values, list) and len({len(value) for value in values}) == 1:
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if _is_list_of(values, dict):
        labels = list(dict.fromkeys(label for value in values for label in value))
        if all(map(str.isdecimal, labels)) and not all(map(str.isdecimal, document)):
            by_column = [{name: document[name].get(label) for name in document} for label in labels]
            return _with_row_labels(by_column, labels)
        if not all(map(str.isdecimal, document)):
            message = (
                "Each key of the JSON object was read as a row. If they are columns, write the "
                "file as a list of objects."
            )
            notes.append(Note("layout_guessed", message, severity="warning"))
        return _with_row_labels(values, list(document))
    return [document]


def _is_list_of(value: object, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, kind) for v in value)


def _with_row_labels(records: list[dict[str, Any]], labels: object) -> list[dict[str, Any]]:
    """Add the rows' labels as a column named `index`, unless they are just 0, 1, 2 and so on."""
    if not isinstance(labels, list) or labels == [str(n) for n in range(len(records))]:
        return records
    name = Namer({key for record in records for key in record}).claim("index")
    padded = [*labels, *[None] * len(records)]
    return [{name: label, **record} for label, record in zip(padded, records, strict=False)]


def _chosen_list(
    lists: dict[str, list[Any]], key_count: int, wanted: str | None, notes: list[Note]
) -> list[Any]:
    if wanted is not None and wanted not in lists:
        raise SourceError(f"The JSON has no list {wanted!r}. {suggestion(wanted, lists)}")
    key = wanted or max(lists, key=lambda key: len(lists[key]))
    if wanted is None and key_count > 1:
        message = (
            f"The rows were taken from the JSON list {key!r}, and the keys beside it were "
            f"skipped. Name the list with {option('sheet')}."
        )
        notes.append(Note("sheet_chosen", message, severity="warning"))
    return lists[key]


def _by_column(
    records: list[dict[str, Any]], named_by: list[dict[str, Any]], notes: list[Note]
) -> dict[str, list[str | None]]:
    names = {key: key for record in named_by for key in record}
    if "" in names:
        names[""] = Namer(names).claim("column")
        notes.append(Note("column_renamed", f"A key is empty: it is {names['']}.", names[""]))
    return {name: [_text(record.get(key)) for record in records] for key, name in names.items()}


def _text(value: object) -> str | None:
    return value if value is None or isinstance(value, str) else _dumped(value)


def _dumped(value: object) -> str:
    """As `json.dumps` would, but with each number's own digits."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_dumped(k)}: {_dumped(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_dumped, value)) + "]"
    return value if isinstance(value, StoredNumber) else json.dumps(value, ensure_ascii=False)


def _with_json_text(
    frame: pl.DataFrame,
    grid: Grid,
    cells: dict[str, list[str | None]],
    options: FileOptions,
    notes: list[Note],
) -> pl.DataFrame:
    columns = []
    for series in frame:
        name = series.name
        if series.dtype == pl.String:  # In JSON, spaces and the empty string are real values.
            gaps = set(options.missing_values)
            series = pl.Series(name, [None if c in gaps else c for c in cells[name]], pl.String)
        elif series.dtype.is_numeric() and name not in grid.stored and options.decimal is None:
            message = (
                f"{name} holds numbers in quotes, which were read as numbers. Confirm it with "
                f"{option('decimal')}, or keep them as text with {option('text_columns')}."
            )
            notes.append(Note("quoted_numbers", message, name, "warning"))
        columns.append(series)
    return pl.DataFrame(columns)
