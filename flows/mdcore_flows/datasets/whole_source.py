"""Reading a source into memory, without a run."""

from contextlib import ExitStack
from dataclasses import replace

import polars as pl

from mdcore import Event
from mdcore.backend import Table
from mdcore_connectors.columns import Column
from mdcore_connectors.sources import read_whole
from mdcore_connectors.storage.snapshot import irregular_notes
from mdcore_flows.datasets.frames import as_events, as_table
from mdcore_flows.job.options import SourceOptions
from mdcore_flows.job.source_opening import open_source, source_location


def source_table(options: SourceOptions) -> tuple[Table, str]:
    """The source as a table, with the reader's notes among its events, and a name for it."""
    columns, frame, events, name = read_into_memory(options)
    table = as_table(frame, columns, {}, options.key)
    return replace(table, events=(*events, *table.events)), name


def read_into_memory(
    options: SourceOptions, any_width: bool = False
) -> tuple[list[Column], pl.DataFrame, list[Event], str]:
    with ExitStack() as stack:
        source = open_source(
            options, source_location(options), stack, any_width=any_width, is_read_whole=True
        )
        columns, frame = read_whole(source)
    # Python's callers get each note as a warning, which a table's version does not deserve.
    notes = [note for note in source.notes if note.code != "table_version"]
    events = as_events([*notes, *irregular_notes(columns)])
    return columns, frame, events, source.stem or "query"
