"""What the tests of lake sources share."""

from contextlib import ExitStack
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mdcore_connectors import SourceError
from mdcore_connectors.files import reader, scan
from mdcore_connectors.files.options import FileOptions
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


def streams_alike(name, **options):
    """Asserts that both readers agree, and says whether the file was read in pieces."""
    path, parsed, notes = Path(name), FileOptions(**options), []
    with ExitStack() as stack:
        try:
            whole, expected = reader.read_file(path, parsed)
        except SourceError as error:
            whole, expected = None, str(error)
        if whole is None:
            with pytest.raises(SourceError) as refusal:
                reader.scan_file(path, parsed, stack, notes)
            assert str(refusal.value) == expected
            return None
        found = reader.scan_file(path, parsed, stack, notes)
        frame = pl.concat([whole.clear(), *found.frames(whole.columns, [])])
    assert (found.schema, notes) == (whole.schema, expected)
    assert [s.alias("").equals(whole[s.name].alias("")) for s in frame] == [True] * whole.width
    return not isinstance(found, scan.FrameScan)
