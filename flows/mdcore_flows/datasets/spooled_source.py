"""A source as a dataset, without a snapshot. If it is large, its rows wait in a temporary file."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np
import polars as pl

from mdcore import ColumnOptions
from mdcore.backend import (
    Dataset,
    FramePartitions,
    Ints,
    Partition,
    Partitioning,
    Partitions,
    draw_sample,
)
from mdcore_connectors.columns import Column, empty_frame
from mdcore_connectors.sources import DatabaseSource, Source
from mdcore_connectors.spool import ChunkFile, detached, in_chunks_of
from mdcore_connectors.storage.snapshot import irregular_notes
from mdcore_flows.datasets.frames import as_events, as_table, for_statistics
from mdcore_flows.datasets.memory import DATABASE_SHARE, batch_rows_for, memory_limit
from mdcore_flows.job.options import Job
from mdcore_flows.job.source_opening import open_source, source_location

_T = TypeVar("_T")
# A description gains little from holding more, so it takes less of a large machine than a run.
_USUAL_LIMIT = 2_000_000_000
_ROWS_TO_SIZE = 2000
_SAMPLE_ROWS = 50_000


@dataclass(frozen=True)
class SourceRows:
    dataset: Dataset  # Its sample has the reader's notes among its events.
    name: str
    primary_key: Sequence[str]


@dataclass(frozen=True)
class HeldRows:
    dataset: Dataset  # Its sample has the reader's notes among its events.
    columns: Sequence[Column]
    frames: Callable[[], Iterable[pl.DataFrame]]  # The rows in order, exactly as they were read.


@dataclass(frozen=True)
class _SpooledPartitions:
    """Neighbouring rows, `size` to a partition."""

    file: ChunkFile
    columns: Sequence[Column]
    size: int
    plan: Partitioning

    def frames(self) -> Iterator[pl.DataFrame]:
        return map(self.file.read, range(self.plan.count))

    def read(self, index: int) -> Partition:
        frame = for_statistics(self.file.read(index), self.columns)
        return Partition(index, frame, np.arange(frame.height) + index * self.size)

    def map(self, work: Callable[[Partition], _T]) -> Iterator[_T]:
        return (work(self.read(index)) for index in range(self.plan.count))


@contextmanager
def source_rows(job: Job, with_primary_key: bool = False) -> Iterator[SourceRows]:
    """Reads the job's source once, and closes it. Only `source` and `memory_limit` count."""
    options, database_bytes = job.source, int(memory_limit(job) * DATABASE_SHARE)
    if not job.memory_limit:
        job = job.model_copy(update={"memory_limit": min(memory_limit(job), _USUAL_LIMIT)})
    with ExitStack() as kept:
        with ExitStack() as stack:
            source = open_source(options, source_location(options), stack)
            if source.db:
                source.db.limit_memory(database_bytes)
            dataset, primary_key = held_rows(source, job, {}, kept).dataset, []
            if with_primary_key and isinstance(source, DatabaseSource):
                primary_key = source.primary_key()
        yield SourceRows(dataset, source.stem or "query", primary_key)


def held_rows(
    source: Source, job: Job, options: Mapping[str, ColumnOptions], stack: ExitStack
) -> HeldRows:
    """Reads the source once. A temporary file lasts as `stack` does."""
    with source.consistent_read():
        columns = source.describe()
        rows = _held(source.chunks(columns), columns, job, stack)
    read = partial(as_table, columns=columns, options=options, key=job.source.key)
    partitions: Partitions
    if isinstance(rows, _SpooledPartitions):
        start = random_rows(rows, min(rows.size, _SAMPLE_ROWS), seed=0)
        partitions, sample = rows, draw_sample(rows, read, start)
    else:
        partitions = FramePartitions.of(frame := for_statistics(rows, columns))
        sample = read(frame)
    notes = as_events([*source.notes, *irregular_notes(columns)])
    dataset = Dataset(partitions, replace(sample, events=(*notes, *sample.events)))
    frames = rows.frames if isinstance(rows, _SpooledPartitions) else lambda: [rows]
    return HeldRows(dataset, columns, frames)


def _held(
    chunks: Iterator[pl.DataFrame], columns: list[Column], job: Job, stack: ExitStack
) -> pl.DataFrame | _SpooledPartitions:
    """In memory, unless the rows outgrow the job's limit as they arrive."""
    held, rows, size = [empty_frame(columns)], 0, None
    for chunk in chunks:
        held.append(chunk)
        rows += chunk.height
        if size := batch_rows_for(job, rows, pl.concat(held).head(_ROWS_TO_SIZE)):
            break
    if size is None:
        return pl.concat(held, rechunk=True)
    file, rows = stack.enter_context(ChunkFile()), 0
    for part in in_chunks_of(size, chain(_emptying(held), chunks)):
        file.add(part)
        rows += part.height
    return _SpooledPartitions(file, columns, size, Partitioning(rows, len(file)))


def _emptying(frames: list[pl.DataFrame]) -> Iterable[pl.DataFrame]:
    while frames:
        yield frames.pop(0)


def random_rows(
    partitions: Partitions,
    most: int,
    seed: int,
    among: Callable[[Partition], Partition] = lambda partition: partition,
) -> Partition:
    """A simple random sample, in the table's order, of the rows that `among` keeps."""
    rng = np.random.default_rng(seed)
    frames: list[pl.DataFrame] = []
    rows: Ints = np.zeros(0, np.int64)
    lots = np.zeros(0)
    for part in partitions.map(among):
        lots = np.append(lots, rng.random(len(part.rows)))
        drawn = np.sort(np.argsort(lots)[:most])
        frames = [detached(pl.concat([*frames, part.frame])[drawn])]
        rows, lots = np.append(rows, part.rows)[drawn], lots[drawn]
    return Partition(0, frames[0], rows)
