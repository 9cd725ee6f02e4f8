"""Sorting rows by a key, on disk if they are many.

Polars does every comparison, so a table gets the same order whatever its size.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import polars as pl

from mdcore_connectors.spool import ChunkFile, detached, in_chunks_of

_RUN_CELLS = 8_000_000
_BLOCKS_IN_A_RUN = 128


def sorted_frame(frame: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """Gaps come first, and rows with the same key keep their order."""
    keys = pl.DataFrame([frame.get_column(name).alias(f"k{j}") for j, name in enumerate(key)])
    return frame[keys.select(pl.arg_sort_by(keys.columns, maintain_order=True)).to_series()]


def sorted_frames(
    frames: Iterable[pl.DataFrame], names: Sequence[str], key: Sequence[str]
) -> Iterator[pl.DataFrame]:
    """The order of `sorted_frame`, by a merge sort. `names` are the columns of the frames."""
    run_rows = max(_RUN_CELLS // len(names), 1)
    runs = in_chunks_of(run_rows, frames)
    first = next(runs, None)
    if first is None:
        return
    if first.height < run_rows:
        yield sorted_frame(first, key)
        return
    # The columns go by their positions, and a last one with the row's number breaks ties.
    order = [*(str(names.index(name)) for name in key), "row"]
    with ChunkFile() as blocks:
        starts = _write_runs(chain([first], runs), run_rows, order, blocks)
        del first
        for frame in _merged(blocks, starts, order):
            yield pl.DataFrame([frame[str(j)].alias(name) for j, name in enumerate(names)])


def _write_runs(
    runs: Iterable[pl.DataFrame], run_rows: int, order: list[str], blocks: ChunkFile
) -> pl.DataFrame:
    """Sort each run and store it in blocks. Returns the blocks, sorted by their first rows."""
    starts = []
    for number, run in enumerate(runs):
        rows = pl.int_range(run.height, eager=True).alias("row") + number * run_rows
        run = pl.DataFrame([*(series.alias(str(j)) for j, series in enumerate(run)), rows])
        run, size = sorted_frame(run, order), max(run_rows // _BLOCKS_IN_A_RUN, 1)
        numbers = pl.Series("block", [blocks.add(block) for block in run.iter_slices(size)])
        firsts = run.select(*dict.fromkeys(order)).gather_every(size).with_columns(numbers)
        starts.append(detached(firsts))
    return sorted_frame(pl.concat(starts), order)


def _merged(blocks: ChunkFile, starts: pl.DataFrame, order: list[str]) -> Iterator[pl.DataFrame]:
    """No unread row comes before the first row of the block that was read last."""
    held: list[pl.DataFrame] = []
    for group in starts.iter_slices(_BLOCKS_IN_A_RUN):
        rows = pl.concat([*held, *map(blocks.read, group["block"])], rechunk=True)
        rows = sorted_frame(rows, order)
        settled = (rows["row"] == group["row"][-1]).arg_true()[0]
        yield rows.head(settled)
        held = [detached(rows.slice(settled))]
    yield from held
