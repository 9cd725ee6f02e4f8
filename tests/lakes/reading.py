"""What the tests of lake sources share."""

from contextlib import ExitStack
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from mdcore_connectors.sources import read_whole
from mdcore_flows.job.options import SourceOptions
from mdcore_flows.job.source_opening import open_source, source_location
from tests.files.conftest import Reading


def opened(url, stack, **options):
    parsed = SourceOptions(url=str(url), **options)
    return open_source(parsed, source_location(parsed), stack)


def read(url, **options):
    with ExitStack() as stack:
        source = opened(url, stack, **options)
        return Reading(read_whole(source)[1], source.notes)


def write(path, columns, **settings):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    table = columns.to_arrow() if isinstance(columns, pl.DataFrame) else pa.table(columns)
    pq.write_table(table, path, **settings)
