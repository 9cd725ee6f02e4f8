"""Reading a source into memory, without a run."""

import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from mdcore.events import Event
from mdcore.options import parse_options
from mdcore.table.columns import Table
from mdcore_connectors.columns import Column
from mdcore_connectors.sources import read_whole
from mdcore_connectors.storage.snapshot import irregular_notes
from mdcore_flows.connections import open_source, source_location
from mdcore_flows.frames import as_events, as_table
from mdcore_flows.job import SourceOptions


def read_source(url: str | Path, **options: Any) -> pl.DataFrame:
    """A file or a database's table as a Polars frame, read as a job reads it.

    `options` are the other keys of a job's `source`, such as `table` or `missing_values`. What the
    reader skipped or guessed is given as Python warnings.
    """
    source = parse_options(SourceOptions, {"url": str(url), **options})
    _, frame, events, _ = _read(source, any_width=True)
    for event in events:
        warnings.warn(event.message, stacklevel=2)
    return frame


def source_table(options: SourceOptions) -> tuple[Table, str]:
    """The source as a table, with the reader's notes among its events, and a name for it."""
    columns, frame, events, name = _read(options)
    table = as_table(frame, columns, {}, options.key)
    return replace(table, events=(*events, *table.events)), name


def _read(
    options: SourceOptions, any_width: bool = False
) -> tuple[list[Column], pl.DataFrame, list[Event], str]:
    with ExitStack() as stack:
        source = open_source(options, source_location(options), stack, any_width=any_width)
        columns, frame = read_whole(source)
    events = as_events([*source.notes, *irregular_notes(columns)])
    return columns, frame, events, source.stem or "query"
